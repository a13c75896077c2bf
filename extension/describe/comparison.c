/*
 * comparison.c
 *		Translating the comparison of a column with constants.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/stratnum.h"
#include "catalog/pg_enum.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "mb/pg_wchar.h"
#include "optimizer/optimizer.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/date.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"

#include "common/compat.h"
#include "describe/comparison.h"
#include "link/types.h"

/* The longest array that is spelled out as one comparison per element. */
#define MAX_EXPANDED_ARRAY 100

/* "column op ...", as the sidecar will evaluate it. */
typedef struct Comparison
{
	PgsOperand	column;
	PgsExprOp	op;
	bool		negated;
} Comparison;

PgsExpr
pgs_make_logic(PgsExprOp op, int nargs)
{
	return (PgsExpr) {.op = op, .nargs = nargs, .args = palloc(nargs * sizeof(PgsExpr))};
}

PgsExpr
pgs_make_not(PgsExpr arg)
{
	PgsExpr		result = pgs_make_logic(PGS_EXPR_NOT, 1);

	result.args[0] = arg;
	return result;
}

static PgsExpr
make_list_test(PgsExprOp op, const PgsOperand *column, int capacity)
{
	return (PgsExpr) {.op = op, .slot = pgs_slot_of(column).slot, .values = palloc(capacity * sizeof(PgsConst))};
}

PgsExpr
pgs_make_test(PgsExprOp op, const PgsOperand *column, const PgsConst *value)
{
	PgsExpr		result = make_list_test(op, column, 1);

	if (value)
		result.values[result.nvalues++] = *value;
	return result;
}

/*
 * The value of an expression, or NULL if it has none yet.  PostgreSQL's own
 * estimators evaluate the same operands in the same way: stable functions run,
 * volatile ones do not, and a generic plan's parameters stay unknown.
 */
static Const *
evaluate(const PgsLevel *level, Node *expr)
{
	if (!IsA(expr, Const) && !contain_var_clause(expr) && !contain_volatile_functions(expr))
		expr = estimate_expression_value(level->root, expr);
	return IsA(expr, Const) ? (Const *) expr : NULL;
}

static bool
classify_like(Comparison *comparison)
{
	/* In other multibyte encodings the sidecar cannot find where characters begin. */
	comparison->op = GetDatabaseEncoding() == PG_UTF8 ? PGS_EXPR_LIKE : PGS_EXPR_LIKE_BYTES;
	return comparison->op == PGS_EXPR_LIKE || pg_database_encoding_max_length() == 1;
}

/* Sets comparison->op for an operator that has the column on its left. */
static bool
classify_positive(Oid operator, Oid collation, Comparison *comparison)
{
	static const PgsExprOp by_strategy[] = {
		[BTLessStrategyNumber] = PGS_EXPR_LESS,
		[BTLessEqualStrategyNumber] = PGS_EXPR_LESS_OR_EQUAL,
		[BTEqualStrategyNumber] = PGS_EXPR_EQUAL,
		[BTGreaterEqualStrategyNumber] = PGS_EXPR_GREATER_OR_EQUAL,
		[BTGreaterStrategyNumber] = PGS_EXPR_GREATER,
	};
	int			strategy;

	if (operator == OID_TEXT_LIKE_OP || operator == OID_NAME_LIKE_OP || operator == OID_BPCHAR_LIKE_OP)
		return classify_like(comparison);
	if ((strategy = get_op_opfamily_strategy(operator, pgs_family_of(&comparison->column))) == InvalidStrategy)
		return false;
	comparison->op = by_strategy[strategy];
	return comparison->op == PGS_EXPR_EQUAL || !OidIsValid(collation) || pgs_collation_is_bytewise(collation);
}

static bool
classify(Oid operator, Oid collation, Comparison *comparison)
{
	if (!OidIsValid(operator) || operator >= FirstGenbkiObjectId || !pgs_equality_is_bytewise(collation))
		return false;
	if (!OidIsValid(collation) &&
		(comparison->column.compared == PGS_TYPE_TEXT || comparison->column.compared == PGS_TYPE_CHAR))
		return false;
	comparison->negated = !classify_positive(operator, collation, comparison);
	return !comparison->negated || classify_positive(get_negator(operator), collation, comparison);
}

/* Moves a time to the column's side of the session's time zone, if they differ. */
static bool
align_time_zone(const PgsOperand *column, Oid *type, Datum *value)
{
	if (column->compared == PGS_TYPE_TIMESTAMPTZ && *type != TIMESTAMPTZOID)
	{
		TimestampTz time;

		if (!pgs_to_timestamptz(*value, *type == DATEOID, &time))
			return false;
		*value = TimestampTzGetDatum(time);
		*type = TIMESTAMPTZOID;
	}
	else if (column->compared != PGS_TYPE_TIMESTAMPTZ && *type == TIMESTAMPTZOID)
	{
		TimestampTz time = DatumGetTimestampTz(*value);
		int64		margin = 7 * USECS_PER_DAY; /* more than any zone's offset */

		if (!TIMESTAMP_NOT_FINITE(time) && (time < MIN_TIMESTAMP + margin || time >= END_TIMESTAMP - margin))
			return false;
		*value = DirectFunctionCall1(timestamptz_timestamp, *value);
		*type = TIMESTAMPOID;
	}
	return true;
}

static bool
make_value(const PgsOperand *column, Oid type, Datum value, bool isnull, PgsConst *result)
{
	type = getBaseType(type);
	if (isnull)
		type = column->type;
	else if (pgs_type_of(type, -1) == PGS_TYPE_UNSUPPORTED || !align_time_zone(column, &type, &value))
		return false;
	return pgs_make_const(type, value, isnull, result);
}

static bool
pattern_is_portable(const PgsOperand *column, const PgsConst *pattern)
{
	bool		ends_open = false;

	if (pattern->isnull)
		return false;
	for (int i = 0; i < pattern->length; i++)
	{
		ends_open = pattern->data[i] == '%';
		if (pattern->data[i] == '\\' && ++i == pattern->length)
			return false;
	}

	/* LIKE sees the padding of a char(n), which the sidecar has dropped. */
	return column->compared != PGS_TYPE_CHAR || (ends_open && strpbrk(pattern->data, " _") == NULL);
}

static bool
order_satisfies(PgsExprOp op, float4 order, float4 bound)
{
	if (order == bound)
		return op == PGS_EXPR_LESS_OR_EQUAL || op == PGS_EXPR_GREATER_OR_EQUAL;
	return (order < bound) == (op == PGS_EXPR_LESS || op == PGS_EXPR_LESS_OR_EQUAL);
}

/* The sidecar knows labels but not their order, so a range becomes a list. */
static bool
translate_enum_range(const Comparison *comparison, Oid bound, PgsExpr *result)
{
	CatCList   *labels = SearchSysCacheList1(ENUMTYPOIDNAME, ObjectIdGetDatum(comparison->column.type));
	Form_pg_enum limit = NULL;

	for (int i = 0; i < labels->n_members; i++)
		if (((Form_pg_enum) GETSTRUCT(&labels->members[i]->tuple))->oid == bound)
			limit = (Form_pg_enum) GETSTRUCT(&labels->members[i]->tuple);

	*result = make_list_test(PGS_EXPR_IN, &comparison->column, labels->n_members);
	for (int i = 0; limit && i < labels->n_members; i++)
	{
		Form_pg_enum label = (Form_pg_enum) GETSTRUCT(&labels->members[i]->tuple);

		if (order_satisfies(comparison->op, label->enumsortorder, limit->enumsortorder))
			pgs_make_const(label->enumtypid, ObjectIdGetDatum(label->oid), false, &result->values[result->nvalues++]);
	}
	ReleaseCatCacheList(labels);
	return limit != NULL && result->nvalues <= PGS_MAX_IN_LIST;
}

static bool
translate_comparison(const Comparison *comparison, Oid type, Datum datum, bool isnull, PgsExpr *result)
{
	const PgsOperand *column = &comparison->column;
	PgsConst	value;

	if (!make_value(column, type, datum, isnull, &value))
		return false;
	if ((comparison->op == PGS_EXPR_LIKE || comparison->op == PGS_EXPR_LIKE_BYTES) &&
		!pattern_is_portable(column, &value))
		return false;

	if (column->stored != PGS_TYPE_ENUM || comparison->op == PGS_EXPR_EQUAL)
		*result = pgs_make_test(comparison->op, column, &value);
	else if (isnull || !translate_enum_range(comparison, DatumGetObjectId(datum), result))
		return false;

	if (comparison->negated)
		*result = pgs_make_not(*result);
	return true;
}

bool
pgs_translate_operator(const PgsLevel *level, const OpExpr *clause, PgsExpr *result)
{
	Comparison	comparison;
	Oid			operator = clause->opno;
	Node	   *other;
	Const	   *value;

	if (list_length(clause->args) != 2)
		return false;
	if (pgs_as_operand(level, linitial(clause->args), &comparison.column))
		other = lsecond(clause->args);
	else if (pgs_as_operand(level, lsecond(clause->args), &comparison.column))
	{
		other = linitial(clause->args);
		operator = get_commutator(operator);
	}
	else
		return false;

	if (!classify(operator, clause->inputcollid, &comparison) || (value = evaluate(level, other)) == NULL ||
		!translate_comparison(&comparison, value->consttype, value->constvalue, value->constisnull, result))
		return false;

	if (IsA(clause, DistinctExpr))
	{
		PgsExpr		equal = *result;

		*result = pgs_make_logic(PGS_EXPR_OR, 2);
		result->args[0] = pgs_make_not(equal);
		result->args[1] = pgs_make_test(PGS_EXPR_IS_NULL, &comparison.column, NULL);
		return !value->constisnull;
	}
	return true;
}

bool
pgs_translate_array_operator(const PgsLevel *level, const ScalarArrayOpExpr *clause, PgsExpr *result)
{
	Comparison	comparison;
	Const	   *value;
	ArrayType  *array;
	Oid			type;
	int16		length;
	bool		by_value;
	char		alignment;
	Datum	   *elements;
	bool	   *nulls;
	int			count;

	if (!pgs_as_operand(level, linitial(clause->args), &comparison.column) ||
		!classify(clause->opno, clause->inputcollid, &comparison) ||
		(value = evaluate(level, lsecond(clause->args))) == NULL || value->constisnull)
		return false;

	array = DatumGetArrayTypeP(value->constvalue);
	if (ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)) > PGS_MAX_IN_LIST)
		return false;
	type = ARR_ELEMTYPE(array);
	get_typlenbyvalalign(type, &length, &by_value, &alignment);
	deconstruct_array(array, type, length, by_value, alignment, &elements, &nulls, &count);

	/* = ANY is IN, and <> ALL is NOT IN. */
	if (comparison.op == PGS_EXPR_EQUAL && clause->useOr != comparison.negated && count > 0)
	{
		*result = make_list_test(PGS_EXPR_IN, &comparison.column, count);
		for (; result->nvalues < count; result->nvalues++)
			if (!make_value(&comparison.column, type, elements[result->nvalues], nulls[result->nvalues],
							&result->values[result->nvalues]))
				return false;
		if (comparison.negated)
			*result = pgs_make_not(*result);
		return true;
	}

	if (count > MAX_EXPANDED_ARRAY)
		return false;
	*result = pgs_make_logic(clause->useOr ? PGS_EXPR_OR : PGS_EXPR_AND, count);
	for (int i = 0; i < count; i++)
		if (!translate_comparison(&comparison, type, elements[i], nulls[i], &result->args[i]))
			return false;
	return true;
}

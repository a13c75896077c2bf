/*
 * column.c
 *		The SQL functions that ask the sidecar about one column.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/table.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/tuplestore.h"

#include "common/access.h"
#include "common/settings.h"
#include "functions/status.h"
#include "link/types.h"

/* Someone is waiting for this very answer, so it gets longer than the planner gives. */
#define LEAST_BUDGET_MS 10000

PG_FUNCTION_INFO_V1(pgsketch_top_values);
PG_FUNCTION_INFO_V1(pgsketch_n_distinct);
PG_FUNCTION_INFO_V1(pgsketch_quantile);

typedef struct Column
{
	Oid			table;
	char	   *table_name;
	char	   *name;
	Oid			base_type;
	int32		base_typmod;
	PgsType		type;
} Column;

/* Finds the column that the first two arguments name. */
static Column
find_column(FunctionCallInfo fcinfo, bool needs_whole_table)
{
	Column		column = {.table = PG_GETARG_OID(0), .name = text_to_cstring(PG_GETARG_TEXT_PP(1))};
	char		kind = get_rel_relkind(column.table);
	AttrNumber	attnum;
	const char *obstacle;
	Oid			type;
	Oid			collation;

	column.table_name = DatumGetCString(DirectFunctionCall1(regclassout, PG_GETARG_DATUM(0)));
	if (kind != RELKIND_RELATION && kind != RELKIND_PARTITIONED_TABLE)
		ereport(ERROR,
				errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("%s is not a table", column.table_name));
	attnum = get_attnum(column.table, column.name);
	if (attnum <= 0)
		ereport(ERROR,
				errcode(ERRCODE_UNDEFINED_COLUMN),
				errmsg("table %s has no column \"%s\"", column.table_name, column.name));
	obstacle = pgs_read_obstacle(column.table,
								 bms_make_singleton((needs_whole_table ? 0 : attnum) - FirstLowInvalidHeapAttributeNumber));
	if (obstacle != NULL)
		ereport(ERROR,
				errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("permission denied for column \"%s\" of table %s", column.name, column.table_name),
				errdetail("The answer describes every row, and %s.", obstacle));

	get_atttypetypmodcoll(column.table, attnum, &type, &column.base_typmod, &collation);
	column.base_type = getBaseTypeAndTypmod(type, &column.base_typmod);
	column.type = pgs_type_of(column.base_type, column.base_typmod);
	if (column.type == PGS_TYPE_UNSUPPORTED)
		ereport(ERROR,
				errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("pgsketch does not read columns of type %s", format_type_be(type)));
	if (OidIsValid(collation) && !get_collation_isdeterministic(collation))
		ereport(ERROR,
				errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("pgsketch cannot tell the values of a nondeterministic collation apart"));
	return column;
}

/* The heaps that a SELECT from the table would read. */
static void
describe_leaves(Column *column, PgsRelation *relation)
{
	List	   *family;
	ListCell   *cell;

	LockRelationOid(column->table, AccessShareLock);
	family = find_all_inheritors(column->table, AccessShareLock, NULL);
	relation->nslots = 1;
	relation->types = &column->type;
	relation->leaves = palloc(list_length(family) * sizeof(PgsLeaf));
	foreach(cell, family)
	{
		Relation	member = table_open(lfirst_oid(cell), NoLock);

		if (member->rd_rel->relkind != RELKIND_PARTITIONED_TABLE && !RELATION_IS_OTHER_TEMP(member))
		{
			PgsLeaf    *leaf = &relation->leaves[relation->nleaves++];

			leaf->oid = RelationGetRelid(member);
			leaf->filenode = member->rd_rel->relfilenode;
			leaf->attnums = palloc(sizeof(int16));
			leaf->attnums[0] = get_attnum(leaf->oid, column->name);
		}
		table_close(member, NoLock);
	}
}

static PgsColumnAnswer
ask(Column *column, PgsColumnQuery query)
{
	PgsColumnAnswer answer = {0};
	PgsReader	response;
	const char *failure;

	describe_leaves(column, &query.relation);
	if (query.relation.nleaves == 0)
		return answer;
	failure = pgs_relay(PGS_OP_COLUMN, &query, Max(pgsketch_timeout_ms, LEAST_BUDGET_MS), &response);
	if (failure == NULL && !pgs_decode_column_answer(&response, &answer))
		failure = response.error;
	if (failure != NULL)
		ereport(ERROR,
				errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("no answer for column \"%s\" of table %s: %s", column->name, column->table_name, failure));
	return answer;
}

/* Prints a value that is not null as this session would. */
static Datum
value_text(const Column *column, const PgsConst *value)
{
	StringInfoData bytes;
	Oid			receive;
	Oid			output;
	Oid			io_parameter;
	bool		is_varlena;

	/* These are text already, which a receive function would take for the client's encoding. */
	if (column->type == PGS_TYPE_TEXT || column->type == PGS_TYPE_CHAR || column->type == PGS_TYPE_ENUM)
	{
		pg_verifymbstr(value->data, value->length, false);
		return PointerGetDatum(cstring_to_text_with_len(value->data, value->length));
	}
	initStringInfo(&bytes);
	appendBinaryStringInfo(&bytes, value->data, value->length);
	getTypeBinaryInputInfo(column->base_type, &receive, &io_parameter);
	getTypeOutputInfo(column->base_type, &output, &is_varlena);
	return CStringGetTextDatum(OidOutputFunctionCall(output,
													 OidReceiveFunctionCall(receive, &bytes, io_parameter, column->base_typmod)));
}

static Datum
whole_count(double count)
{
	return DirectFunctionCall1(dtoi8, Float8GetDatum(count));
}

static PgsQuestion
top_question(const char *kind)
{
	static const char *const kinds[] = {"frequent", "changed", "staying", "partners"};

	for (size_t i = 0; i < lengthof(kinds); i++)
		if (strcmp(kind, kinds[i]) == 0)
			return PGS_QUESTION_TOP_VALUES + i;
	ereport(ERROR,
			errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("unknown kind \"%s\"", kind),
			errhint("The kinds are frequent, changed, staying and partners."));
}

Datum
pgsketch_top_values(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	PgsColumnQuery query = {.question = top_question(text_to_cstring(PG_GETARG_TEXT_PP(3))), .k = PG_GETARG_INT32(2)};
	Column		column;
	PgsColumnAnswer answer;

	if (query.k < 1 || query.k > PGS_MAX_TOP_VALUES)
		ereport(ERROR,
				errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("k must be between 1 and %d, not %d", PGS_MAX_TOP_VALUES, query.k));

	/* A value's partners are in another column, which the sidecar chooses. */
	column = find_column(fcinfo, query.question == PGS_QUESTION_TOP_PARTNERS);
	answer = ask(&column, query);

	InitMaterializedSRF(fcinfo, 0);
	for (int i = 0; i < answer.nrows; i++)
	{
		const PgsConst *value = &answer.rows[i].value;
		Datum		values[] = {value->isnull ? 0 : value_text(&column, value), whole_count(answer.rows[i].count)};
		bool		nulls[] = {value->isnull, false};

		tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
	}
	PG_RETURN_VOID();
}

Datum
pgsketch_n_distinct(PG_FUNCTION_ARGS)
{
	Column		column = find_column(fcinfo, false);
	PgsColumnAnswer answer = ask(&column, (PgsColumnQuery) {.question = PGS_QUESTION_DISTINCT});

	return whole_count(answer.nrows > 0 ? answer.rows[0].count : 0);
}

Datum
pgsketch_quantile(PG_FUNCTION_ARGS)
{
	double		fraction = PG_GETARG_FLOAT8(2);
	Column		column;
	PgsColumnAnswer answer;

	if (!(fraction >= 0 && fraction <= 1))
		ereport(ERROR,
				errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("q must be between 0 and 1, not %g", fraction));
	column = find_column(fcinfo, false);
	answer = ask(&column, (PgsColumnQuery) {.question = PGS_QUESTION_QUANTILE, .fraction = fraction});
	if (answer.nrows == 0 || answer.rows[0].value.isnull)
		PG_RETURN_NULL();
	return value_text(&column, &answer.rows[0].value);
}

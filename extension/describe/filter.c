/*
 * filter.c
 *		Describing a relation's WHERE clause.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "optimizer/optimizer.h"

#include "describe/comparison.h"
#include "describe/filter.h"
#include "link/types.h"

/* The deepest that the translation of one clause without subclauses can be. */
#define LEAF_DEPTH 4

static bool translate(const PgsLevel *level, Node *clause, int depth, PgsExpr *result);

static PgsExpr
make_boolean_test(const PgsOperand *column, bool wanted)
{
	PgsConst	value;

	pgs_make_const(BOOLOID, BoolGetDatum(wanted), false, &value);
	return pgs_make_test(PGS_EXPR_EQUAL, column, &value);
}

static bool
translate_logic(const PgsLevel *level, const BoolExpr *clause, int depth, PgsExpr *result)
{
	static const PgsExprOp ops[] = {[AND_EXPR] = PGS_EXPR_AND, [OR_EXPR] = PGS_EXPR_OR, [NOT_EXPR] = PGS_EXPR_NOT};

	*result = pgs_make_logic(ops[clause->boolop], list_length(clause->args));
	for (int i = 0; i < result->nargs; i++)
		if (!translate(level, list_nth(clause->args, i), depth + 1, &result->args[i]))
			return false;
	return true;
}

static bool
translate_null_test(const PgsLevel *level, const NullTest *clause, PgsExpr *result)
{
	PgsOperand	column;

	if (!pgs_as_operand(level, (Node *) clause->arg, &column))
		return false;
	*result = pgs_make_test(PGS_EXPR_IS_NULL, &column, NULL);
	if (clause->nulltesttype == IS_NOT_NULL)
		*result = pgs_make_not(*result);
	return true;
}

static bool
translate_boolean_test(const PgsLevel *level, const BooleanTest *clause, PgsExpr *result)
{
	BoolTestType test = clause->booltesttype;
	PgsOperand	column;
	PgsExpr		unknown;

	if (!pgs_as_operand(level, (Node *) clause->arg, &column))
		return false;
	*result = unknown = pgs_make_test(PGS_EXPR_IS_NULL, &column, NULL);
	if (test != IS_UNKNOWN && test != IS_NOT_UNKNOWN)
	{
		*result = pgs_make_logic(PGS_EXPR_AND, 2);
		result->args[0] = make_boolean_test(&column, test == IS_TRUE || test == IS_NOT_TRUE);
		result->args[1] = pgs_make_not(unknown);
	}
	if (test == IS_NOT_TRUE || test == IS_NOT_FALSE || test == IS_NOT_UNKNOWN)
		*result = pgs_make_not(*result);
	return true;
}

static bool
translate(const PgsLevel *level, Node *clause, int depth, PgsExpr *result)
{
	PgsOperand	left;
	PgsOperand	right;

	if (depth + LEAF_DEPTH > PGS_MAX_DEPTH)
		return false;
	if (pgs_as_equality(level, clause, &left, &right))
	{
		*result = pgs_make_test(PGS_EXPR_EQUAL_COLUMN, &left, NULL);
		result->other_slot = pgs_slot_of(&right).slot;
		return true;
	}

	switch (nodeTag(clause))
	{
		case T_BoolExpr:
			return translate_logic(level, (BoolExpr *) clause, depth, result);
		case T_NullTest:
			return translate_null_test(level, (NullTest *) clause, result);
		case T_BooleanTest:
			return translate_boolean_test(level, (BooleanTest *) clause, result);
		case T_OpExpr:
		case T_DistinctExpr:
			return pgs_translate_operator(level, (OpExpr *) clause, result);
		case T_ScalarArrayOpExpr:
			return pgs_translate_array_operator(level, (ScalarArrayOpExpr *) clause, result);
		default:
			if (!pgs_as_operand(level, clause, &left))
				return false;
			*result = make_boolean_test(&left, true);
			return true;
	}
}

static bool
is_bound(const PgsExpr *expr)
{
	return expr->op >= PGS_EXPR_LESS && expr->op <= PGS_EXPR_GREATER_OR_EQUAL;
}

/*
 * PostgreSQL's selectivity for the last clause sent.  The sidecar may multiply
 * these, and the two ends of a range are not independent, so the second end
 * gets its selectivity given the first.
 */
static double
selectivity_of_last(PlannerInfo *root, const PgsRelation *relation, List *sent)
{
	const PgsFilter *last = &relation->filters[list_length(sent) - 1];

	for (int i = 0; is_bound(&last->expr) && i < list_length(sent) - 1; i++)
	{
		const PgsFilter *first = &relation->filters[i];

		if (is_bound(&first->expr) && first->expr.slot == last->expr.slot && first->selectivity > 0)
			return Min(1, clauselist_selectivity(root, list_make2(list_nth(sent, i), llast(sent)), 0, JOIN_INNER, NULL) /
					   first->selectivity);
	}
	return clause_selectivity(root, llast(sent), 0, JOIN_INNER, NULL);
}

void
pgs_describe_filters(const PgsLevel *level, PgsMember *member, PgsRelation *relation)
{
	List	   *sent = NIL;
	ListCell   *cell;

	relation->filters = palloc(list_length(member->rel->baserestrictinfo) * sizeof(PgsFilter));
	foreach(cell, member->rel->baserestrictinfo)
	{
		RestrictInfo *clause = lfirst_node(RestrictInfo, cell);
		PgsFilter  *filter = &relation->filters[relation->nfilters];
		int			nslots = list_length(member->attnums);

		if (bms_equal(clause->clause_relids, member->rel->relids) &&
			translate(level, (Node *) clause->clause, 0, &filter->expr))
		{
			sent = lappend(sent, clause);
			filter->selectivity = selectivity_of_last(level->root, relation, sent);
			relation->nfilters++;
		}
		else
		{
			member->unsent = lappend(member->unsent, clause);
			member->attnums = list_truncate(member->attnums, nslots);
			member->types = list_truncate(member->types, nslots);
		}
	}
}

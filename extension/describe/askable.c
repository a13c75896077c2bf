/*
 * askable.c
 *		Which statements could have anything to ask.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/table.h"
#include "access/transam.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/relcache.h"

#include "describe/askable.h"

/* No plan for a smaller table is slow. */
#define MIN_ROWS 2000

static Node *
without_relabeling(Node *expr)
{
	return IsA(expr, RelabelType) ? (Node *) ((RelabelType *) expr)->arg : expr;
}

/* The column that a clause compares with something constant, or NULL. */
static const Var *
compared_column(Node *clause)
{
	Node	   *left;
	Node	   *right;

	if (!(is_opclause(clause) && list_length(((OpExpr *) clause)->args) == 2) && !IsA(clause, ScalarArrayOpExpr))
		return NULL;
	left = without_relabeling(linitial(is_opclause(clause) ? ((OpExpr *) clause)->args : ((ScalarArrayOpExpr *) clause)->args));
	right = without_relabeling(lsecond(is_opclause(clause) ? ((OpExpr *) clause)->args : ((ScalarArrayOpExpr *) clause)->args));
	if (IsA(left, Var) && !contain_var_clause(right))
		return (Var *) left;
	return IsA(right, Var) && is_opclause(clause) && !contain_var_clause(left) ? (Var *) right : NULL;
}

static bool
is_equality(Node *clause)
{
	return is_opclause(clause) && get_oprrest(((OpExpr *) clause)->opno) == F_EQSEL;
}

/* Statistics do well on one of these alone, and such lookups are too common to pay for the ledger. */
static bool
is_plain_equality(Node *clause)
{
	return compared_column(clause) != NULL && is_equality(clause);
}

/* Does the WHERE clause of a query on one table give each column of the primary key a value? */
static bool
names_one_row(const Query *query, Oid table)
{
	Node	   *where = query->jointree->quals;
	Relation	relation = table_open(table, NoLock);
	Bitmapset  *open = RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_PRIMARY_KEY);
	ListCell   *cell;

	table_close(relation, NoLock);
	if (open == NULL)
		return false;
	foreach(cell, is_andclause(where) ? ((BoolExpr *) where)->args : list_make1(where))
	{
		const Var  *column = compared_column(lfirst(cell));

		if (column != NULL && is_equality(lfirst(cell)))
			open = bms_del_member(open, column->varattno - FirstLowInvalidHeapAttributeNumber);
	}
	return bms_is_empty(open);
}

static bool
filters_many_rows(const Query *query)
{
	const RangeTblEntry *rte = linitial(query->rtable);

	if (rte->rtekind != RTE_RELATION || rte->relid < FirstNormalObjectId || query->jointree == NULL)
		return false;
	if (query->jointree->quals == NULL)
		return rte->securityQuals != NIL;
	return (rte->securityQuals != NIL || !is_plain_equality(query->jointree->quals)) && !names_one_row(query, rte->relid);
}

bool
pgs_may_ask(const Query *query, int options)
{
	int			inputs = 0;
	ListCell   *cell;

	if (query->hasSubLinks || query->cteList != NIL)
		return true;
	foreach(cell, query->rtable)
	{
		const RangeTblEntry *rte = lfirst(cell);

		if (rte->rtekind == RTE_SUBQUERY || rte->rtekind == RTE_FUNCTION)
			return true;
		inputs++;
	}
	if (query->commandType == CMD_INSERT || inputs == 0)
		return false;
	return inputs > 1 || query->groupClause != NIL || query->distinctClause != NIL || query->hasAggs ||
		(query->sortClause != NIL && (query->limitCount != NULL || (options & CURSOR_OPT_FAST_PLAN) != 0)) ||
		filters_many_rows(query);
}

bool
pgs_has_hard_filters(PlannerInfo *root)
{
	const RelOptInfo *rel;
	const RangeTblEntry *rte;
	Node	   *clause;
	int			relid;

	if (!bms_get_singleton_member(root->all_baserels, &relid))
		return false;
	rel = root->simple_rel_array[relid];
	rte = root->simple_rte_array[relid];
	if (rte->rtekind != RTE_RELATION || rel->baserestrictinfo == NIL || (!rte->inh && rel->tuples < MIN_ROWS))
		return false;
	if (list_length(rel->baserestrictinfo) > 1 || rte->inh)
		return true;

	clause = (Node *) linitial_node(RestrictInfo, rel->baserestrictinfo)->clause;
	return !is_plain_equality(clause) || contain_subplans(clause) || root->init_plans != NIL || rte->securityQuals != NIL;
}

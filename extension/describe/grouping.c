/*
 * grouping.c
 *		Describing GROUP BY and DISTINCT.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/tlist.h"

#include "describe/grouping.h"
#include "describe/operand.h"

List *
pgs_grouping_clause(const Query *query, UpperRelationKind *stage)
{
	*stage = query->groupClause != NIL ? UPPERREL_GROUP_AGG : UPPERREL_DISTINCT;
	if (query->groupingSets != NIL)
		return NIL;
	if (query->groupClause != NIL)
		return query->groupClause;
	return query->hasAggs || query->havingQual || query->hasTargetSRFs ? NIL : query->distinctClause;
}

List *
pgs_grouping_expressions(const PlannerInfo *root)
{
	const Query *query = root->parse;

	return get_sortgrouplist_exprs(query->groupClause != NIL ? query->groupClause : query->distinctClause, root->processed_tlist);
}

/* Returns the grouping columns, or NULL unless all are of one member. */
static PgsOperand *
grouping_columns(const PgsLevel *level, int *count)
{
	UpperRelationKind stage;
	List	   *clause = pgs_grouping_clause(level->root->parse, &stage);
	PgsOperand *columns;

	if ((*count = list_length(clause)) == 0)
		return NULL;
	columns = palloc(*count * sizeof(PgsOperand));
	for (int i = 0; i < *count; i++)
	{
		Node	   *expr = get_sortgroupclause_expr(list_nth(clause, i), level->root->processed_tlist);

		if (!pgs_as_operand(level, expr, &columns[i]) || columns[i].member != columns[0].member ||
			!pgs_equality_is_bytewise(exprCollation(expr)))
			return NULL;
	}
	return columns;
}

bool
pgs_group_is_askable(const PgsLevel *level)
{
	int			count;

	return grouping_columns(level, &count) != NULL;
}

void
pgs_describe_group(PgsLevel *level, PgsProblem *problem)
{
	int			count;
	PgsOperand *columns = grouping_columns(level, &count);

	level->grouped = columns != NULL;
	if (level->grouped)
	{
		PgsGroup   *group = &problem->groups[problem->ngroups++];

		*group = (PgsGroup) {columns[0].member->index, count, palloc(count * sizeof(int))};
		for (int i = 0; i < count; i++)
			group->slots[i] = pgs_slot_of(&columns[i]).slot;
	}
}

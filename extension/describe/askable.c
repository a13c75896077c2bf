/*
 * askable.c
 *		Which statements could have anything to ask.
 */
#include "postgres.h"

#include "describe/askable.h"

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
		(query->sortClause != NIL && (query->limitCount != NULL || (options & CURSOR_OPT_FAST_PLAN) != 0));
}

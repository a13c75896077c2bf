/*
 * statement.c
 *		One run of the planner.
 *
 * The pointers here are the only state that outlives an error.  All else that
 * the hooks change belongs to the planner's run, and is thrown away with it.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "optimizer/planner.h"

#include "common/compat.h"
#include "common/settings.h"
#include "describe/replay.h"
#include "estimate/misestimates.h"
#include "hooks/ask.h"
#include "hooks/statement.h"
#include "link/budget.h"

static planner_hook_type previous_planner;

static PgsStatement *current;	/* NULL while the hooks have nothing to do */
static PgsStatement *expected;

static PgsLevel *
lookup_level(PlannerInfo *root)
{
	for (int i = list_length(current->levels) - 1; i >= 0; i--)
	{
		PgsLevel   *level = list_nth(current->levels, i);

		if (level->root == root)
			return level;
	}
	return NULL;
}

PgsLevel *
pgs_find_level(PlannerInfo *root)
{
	PgsLevel   *level = current ? lookup_level(root) : NULL;

	return level && level->subplans != NIL ? level : NULL;
}

PgsLevel *
pgs_enter_level(PlannerInfo *root)
{
	if (current == NULL ||
		(current->purpose == PGS_TO_RUN && pgsketch_replay[0] == '\0' && pgs_level_is_trivial(root)))
		return NULL;
	if (lookup_level(root) == NULL)
	{
		PgsLevel   *level = pgs_level_start(current, root);

		current->levels = lappend(current->levels, level);
	}
	return pgs_find_level(root);
}

PgsStatement *
pgs_current_statement(void)
{
	return current;
}

PgsStatement *
pgs_statement_expect(PgsStatement *statement)
{
	PgsStatement *before = expected;

	expected = statement;
	return before;
}

static PlannedStmt *
plan_statement(Query *query, const char *source, int options, ParamListInfo params PGS_EXPLAIN_PARAMETER(es))
{
	PgsStatement ordinary = {.purpose = PGS_TO_RUN};
	PgsStatement *statement = expected && expected->query == query ? expected : &ordinary;
	PgsStatement *outer = current;
	PlannedStmt *plan;

	statement->source = source;
	if (outer == NULL)
		pgs_renew_budget(statement->purpose != PGS_TO_RUN);
	if (statement->purpose == PGS_TO_RUN && (pgsketch_mode == PGS_MODE_OFF || IsParallelWorker()))
		current = NULL;
	else
		current = statement;

	PG_TRY();
	{
		plan = (previous_planner ? previous_planner : standard_planner) (query, source, options, params PGS_EXPLAIN_ARGUMENT(es));
		if (current && current->purpose == PGS_TO_RUN && pgsketch_mode == PGS_MODE_OBSERVE)
			pgs_record_misestimates(current->levels, query, source);
	}
	PG_FINALLY();
	{
		current = outer;
	}
	PG_END_TRY();
	return plan;
}

void
pgs_statement_init(void)
{
	previous_planner = planner_hook;
	planner_hook = plan_statement;
}

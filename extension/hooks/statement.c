/*
 * statement.c
 *		One run of the planner.
 *
 * The pointers here are the only state that outlives an error.  All else that
 * the hooks change belongs to the planner's run, and is thrown away with it.
 */
#include "postgres.h"

#include "describe/replay.h"
#include "describe/sub_selects.h"
#include "hooks/ask.h"
#include "hooks/statement.h"
#include "probe/sandbox.h"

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
	if (current == NULL || pgs_in_sandbox() ||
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

PgsStatement *
pgs_expected_statement(const Query *query)
{
	return expected && expected->query == query ? expected : NULL;
}

static PlannedStmt *
call_planner(Query *query, const PgsPlannerCall *call)
{
	return call->planner(query, call->source, call->options, call->params PGS_EXPLAIN_ARGUMENT(call->es));
}

PlannedStmt *
pgs_run_planner(PgsStatement *statement, Query *query, const PgsPlannerCall *call)
{
	PgsStatement *outer = current;
	PlannedStmt *plan;

	if (statement == outer)
		return call_planner(query, call);
	if (statement != NULL)
	{
		statement->source = call->source;
		pgs_number_sub_selects(statement, query);
	}
	current = statement;
	PG_TRY();
	{
		plan = call_planner(query, call);
	}
	PG_FINALLY();
	{
		current = outer;
	}
	PG_END_TRY();
	return plan;
}

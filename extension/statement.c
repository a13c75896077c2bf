/*
 * statement.c
 *		One run of the planner, and its time budget.
 *
 * The pointers here are the only state that outlives an error.  All else that
 * the hooks change belongs to the planner's run, and is thrown away with it.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "optimizer/planner.h"
#include "portability/instr_time.h"

#include "client.h"
#include "misestimates.h"
#include "settings.h"
#include "statement.h"

static planner_hook_type previous_planner;

static PgsStatement *current;	/* NULL while the hooks have nothing to do */
static PgsStatement *expected;

static double waited_ms;
static TimestampTz timed_out_statement; /* its start */

/*
 * Runs of the planner that nest share one budget.  So do all the runs of a
 * client's statement once one has timed out, or a function with many queries
 * would wait for each.
 */
static void
renew_budget(const PgsStatement *statement)
{
	if (statement->purpose != PGS_TO_RUN || timed_out_statement != GetCurrentStatementStartTimestamp())
		waited_ms = 0;
}

PgsEstimates *
pgs_statement_ask(const PgsProblem *problem, const char **reason)
{
	int			left_ms = pgsketch_timeout_ms - (int) waited_ms;
	PgsEstimates *answer;
	instr_time	started;
	instr_time	took;

	if (left_ms <= 0)
	{
		*reason = "the statement has used up pgsketch.timeout";
		return NULL;
	}
	INSTR_TIME_SET_CURRENT(started);
	answer = pgs_client_estimate(problem, left_ms, pgsketch_max_lag_ms, reason);
	INSTR_TIME_SET_CURRENT(took);
	INSTR_TIME_SUBTRACT(took, started);

	waited_ms += INSTR_TIME_GET_MILLISEC(took);
	if (answer == NULL && waited_ms + 1 >= pgsketch_timeout_ms)
	{
		waited_ms = pgsketch_timeout_ms;
		timed_out_statement = GetCurrentStatementStartTimestamp();
	}
	return answer;
}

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
pgs_statement_expect(PgsStatement *statement)
{
	PgsStatement *before = expected;

	expected = statement;
	return before;
}

static PlannedStmt *
plan_statement(Query *query, const char *source, int options, ParamListInfo params)
{
	PgsStatement ordinary = {.purpose = PGS_TO_RUN};
	PgsStatement *statement = expected && expected->query == query ? expected : &ordinary;
	PgsStatement *outer = current;
	PlannedStmt *plan;

	if (outer == NULL)
		renew_budget(statement);
	if (statement->purpose == PGS_TO_RUN && (pgsketch_mode == PGS_MODE_OFF || IsParallelWorker()))
		current = NULL;
	else
		current = statement;

	PG_TRY();
	{
		plan = (previous_planner ? previous_planner : standard_planner) (query, source, options, params);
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

/*
 * budget.c
 *		How long a statement may wait for the sidecar.
 */
#include "postgres.h"

#include "access/xact.h"
#include "portability/instr_time.h"

#include "common/settings.h"
#include "link/budget.h"
#include "link/client.h"

static double waited_ms;
static TimestampTz timed_out_statement; /* its start */

/*
 * Runs of the planner that nest share one budget.  So do all the runs of a
 * client's statement once one has timed out, or a function with many queries
 * would wait for each.
 */
void
pgs_renew_budget(bool in_any_case)
{
	if (in_any_case || timed_out_statement != GetCurrentStatementStartTimestamp())
		waited_ms = 0;
}

PgsEstimates *
pgs_ask_within_budget(const PgsProblem *problem, const char **reason)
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

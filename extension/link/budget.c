/*
 * budget.c
 *		How long a statement may wait for the sidecar.
 *
 * Runs of the planner that nest share one budget.  All the runs of a client's
 * statement share a tenth of its statement_timeout.  Once one of them has
 * waited out pgsketch.timeout the others do not ask, or a function with many
 * queries would wait for each.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/timeout.h"

#include "common/clock.h"
#include "common/compat.h"
#include "common/settings.h"
#include "link/budget.h"
#include "link/client.h"

#define TIMEOUT_SHARE 0.1

static double budget_ms;
static double waited_ms;

/* The client's statement. */
static struct
{
	TimestampTz start;
	double		waited_ms;
	bool		timed_out;
}			statement;

void
pgs_renew_budget(double limit_ms, bool in_any_case)
{
	if (statement.start != GetCurrentStatementStartTimestamp())
	{
		statement.start = GetCurrentStatementStartTimestamp();
		statement.waited_ms = 0;
		statement.timed_out = false;
	}
	if (in_any_case)
		statement.timed_out = false;
	budget_ms = limit_ms;
	waited_ms = 0;
}

double
pgs_waited_ms(void)
{
	return waited_ms;
}

/* What is left of our share of one of the server's timeouts. */
static double
share_of(TimeoutId timeout)
{
	TimestampTz finish;

	if (!get_timeout_active(timeout))
		return budget_ms;
	finish = get_timeout_finish_time(timeout);
	return Min(TIMEOUT_SHARE * (finish - get_timeout_start_time(timeout)) / 1000 - statement.waited_ms,
			   TIMEOUT_SHARE * (finish - GetCurrentTimestamp()) / 1000);
}

double
pgs_budget_left_ms(void)
{
	double		share_ms = Min(share_of(STATEMENT_TIMEOUT), share_of(PGS_TRANSACTION_TIMEOUT));

	return statement.timed_out ? 0 : Min(budget_ms - waited_ms, share_ms);
}

void
pgs_charge_budget(double ms)
{
	waited_ms += ms;
	statement.waited_ms += ms;
}

PgsEstimates *
pgs_ask_within_budget(const PgsProblem *problem, const char **reason)
{
	double		share_ms = Min(share_of(STATEMENT_TIMEOUT), share_of(PGS_TRANSACTION_TIMEOUT));
	double		left_ms = budget_ms - (int) waited_ms;
	double		started = pgs_now();
	PgsEstimates *answer;

	if (statement.timed_out || left_ms < 1 || share_ms < 1)
	{
		*reason = statement.timed_out || left_ms < 1 ? "the statement has used up pgsketch.timeout" :
			"a longer wait would take over a tenth of statement_timeout";
		return NULL;
	}
	answer = pgs_client_estimate(problem, (int) Min(left_ms, share_ms), pgsketch_max_lag_ms, reason);
	pgs_charge_budget(pgs_now() - started);
	if (answer == NULL && waited_ms + 1 >= pgsketch_timeout_ms)
		statement.timed_out = true;
	return answer;
}

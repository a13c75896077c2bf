/*
 * gate.c
 *		Whether a statement can repay a request.
 *
 * Each statement has a credit, from which its requests are paid.  Its first
 * runs are free.  After them it earns what our plans gain, and a hundredth of
 * its run time with which to look for gains.  So a statement that gains always
 * asks, as does one that takes a hundred times as long as a request, and any
 * other loses at most that hundredth.
 *
 * The credit is counted in requests, not in time, so that one slow answer
 * cannot put a statement that gains so far in debt that it stops asking.
 */
#include <math.h>

#include "ledger/gate.h"

#define FIRST_ANSWERS		8
#define FIRST_SHORT_ANSWERS 3
#define MAX_CREDIT			1024

#define SHARE				0.01
#define SHORT_SHARE			0.0025
#define SLOW_SHARE			0.04	/* of a slow run, whose like may follow with other constants */

#define LEAST_COST_MS		0.02
#define SHORT_MS			1.0
#define SLOW_OVER_TYPICAL	4
#define SLOW_OVER_COST		4

#define LEAST_WAIT_SHARE	0.04	/* of pgsketch.timeout */
#define WAIT_SHARE			0.5 /* of the slowest run */

bool
pgs_may_request(const PgsGate *gate, bool observing)
{
	return gate->credit >= 1 || (gate->untried && !observing);
}

double
pgs_worth_waiting(const PgsGate *gate, double timeout_ms)
{
	if (gate->typical_ms == 0)
		return timeout_ms;
	return fmin(timeout_ms, fmax(timeout_ms * LEAST_WAIT_SHARE, gate->worst_ms * WAIT_SHARE));
}

bool
pgs_has_learned(const PgsGate *gate)
{
	return gate->answered_runs >= FIRST_ANSWERS;
}

bool
pgs_is_short(const PgsGate *gate)
{
	return gate->typical_ms > 0 && gate->typical_ms < fmax(gate->cost_ms, SHORT_MS);
}

bool
pgs_is_slow(const PgsGate *gate, double ms)
{
	return gate->typical_ms > 0 && ms > SLOW_OVER_TYPICAL * gate->typical_ms &&
		ms > SLOW_OVER_COST * gate->cost_ms && ms > 2 * SHORT_MS;
}

/* An average that falls quickly and rises slowly, since cold caches and a busy host only add time. */
static float
usual(double before, double ms)
{
	if (before == 0)
		return ms;
	return ms < before ? (before + ms) / 2 : before + (fmin(ms, 4 * before) - before) / 4;
}

void
pgs_note_planning(PgsGate *gate, double stock_ms)
{
	gate->planning_ms = usual(gate->planning_ms, stock_ms);
}

static void
grant(PgsGate *gate, int requests)
{
	gate->credit = fmax(gate->credit, requests);
}

void
pgs_note_answer(PgsGate *gate, bool plan_ever_changed)
{
	if (pgs_has_learned(gate))
		return;
	gate->answered_runs++;
	if (gate->answered_runs >= FIRST_SHORT_ANSWERS && pgs_is_short(gate) && !plan_ever_changed)
		gate->answered_runs = FIRST_ANSWERS;
	if (!pgs_has_learned(gate))
		grant(gate, 1);
}

void
pgs_set_untried(PgsGate *gate, bool untried)
{
	if (gate->untried && !untried)
		grant(gate, FIRST_ANSWERS);
	gate->untried = untried;
}

void
pgs_note_stock_run(PgsGate *gate, double ms, bool might_improve)
{
	double		typical = gate->typical_ms;

	if (might_improve && pgs_is_slow(gate, ms))
		pgs_earn(gate, ms * SLOW_SHARE);

	/* Steps of a fixed ratio settle at the median.  The first runs may have met cold caches. */
	ms = fmax(ms, 0.001);
	if (typical == 0 || (!pgs_has_learned(gate) && ms < typical))
		gate->typical_ms = ms;
	else
		gate->typical_ms = fmax(fmin(ms, typical * 1.1), typical / 1.1);
	gate->worst_ms = fmax(ms, gate->worst_ms * 0.9995);
}

void
pgs_pay(PgsGate *gate, double overhead_ms, bool free)
{
	double		ms = fmax(overhead_ms, LEAST_COST_MS);

	/* The first requests open a connection, and may have the sidecar build an index. */
	gate->cost_ms = !pgs_has_learned(gate) && ms < gate->cost_ms ? ms : usual(gate->cost_ms, ms);
	if (!free)
		gate->credit--;
}

void
pgs_earn(PgsGate *gate, double ms)
{
	if (ms > 0 && gate->cost_ms > 0)
		gate->credit = fmin(gate->credit + ms / gate->cost_ms, MAX_CREDIT);
}

void
pgs_earn_share(PgsGate *gate, double ms)
{
	pgs_earn(gate, ms * (pgs_is_short(gate) ? SHORT_SHARE : SHARE));
}

void
pgs_fund_comparison(PgsGate *gate)
{
	if (!pgs_is_short(gate))
		grant(gate, FIRST_ANSWERS);
}

bool
pgs_buy_replanning(PgsGate *gate)
{
	double		price = fmin(gate->planning_ms / fmax(gate->cost_ms, LEAST_COST_MS), MAX_CREDIT - 1);

	if (pgs_is_short(gate) || gate->credit - price < 1)
		return false;
	gate->credit -= price;
	return true;
}

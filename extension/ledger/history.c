/*
 * history.c
 *		What the runs of one statement have shown, and what follows for the next.
 */
#include <math.h>

#include "ledger/history.h"

/* A comparison that has not had a run among this many is no longer what the statement is doing. */
#define RECENT_RUNS 8

/* Enough to withdraw a plan that clearly loses. */
#define EARLY_RUNS	20

static bool
ran_stock_plan(PgsOrigin origin)
{
	return origin != PGS_UNCOMPARED && origin != PGS_CHANGED;
}

bool
pgs_was_answered(PgsOrigin origin)
{
	return origin != PGS_UNASKED && origin != PGS_UNANSWERED;
}

bool
pgs_is_compared(const PgsPlanning *planning)
{
	return !planning->forced && (planning->origin == PGS_CHANGED || planning->origin == PGS_WITHHELD);
}

static PgsArm
arm_of(const PgsPlanning *planning)
{
	return planning->origin == PGS_CHANGED ? PGS_OUR_ARM : PGS_STOCK_ARM;
}

static PgsCase *
case_of(PgsHistory *history, const PgsPlanning *planning)
{
	return pgs_enter_case(&history->guard, planning->key, history->calls);
}

void
pgs_begin_run(PgsHistory *history, const PgsPlanning *planning, double now)
{
	if (pgs_is_compared(planning))
		pgs_hold_trial(case_of(history, planning), arm_of(planning), now);
}

void
pgs_abandon_run(PgsHistory *history, const PgsPlanning *planning, bool reused)
{
	if (pgs_is_compared(planning))
		pgs_release_trial(case_of(history, planning), arm_of(planning));
	if (!reused && !planning->forced && planning->origin != PGS_UNASKED)
		pgs_pay(&history->gate, planning->overhead_ms, planning->key.marked);
}

static void
count_run(PgsHistory *history, const PgsPlanning *planning, const PgsRun *run)
{
	PgsOrigin	origin = planning->origin;
	double		ms = run->ms + (run->reused ? 0 : planning->stock_ms);
	double		overhead = run->reused ? 0 : planning->overhead_ms;

	history->calls++;
	history->overhead_ms += overhead;
	if (!run->reused && origin != PGS_UNASKED)
		history->requests++;
	if (!run->reused && (origin == PGS_CHANGED || origin == PGS_WITHHELD || origin == PGS_OBSERVED))
		history->plan_changes++;
	if (ran_stock_plan(origin))
	{
		history->stock.calls++;
		history->stock.ms += ms;
	}
	if (!ran_stock_plan(origin) || origin == PGS_AGREED)
	{
		history->ours.calls++;
		history->ours.ms += ms + overhead;
	}
}

/* A slow run on stock's plan makes its constants ask, until asking proves to be of no use to them. */
static void
review_marks(PgsHistory *history, const PgsPlanning *planning, const PgsRun *run)
{
	bool		slow = pgs_is_slow(&history->gate, run->ms);

	if (planning->key.marked)
	{
		if (!slow || planning->origin == PGS_AGREED)
			pgs_unmark(&history->marks, &planning->constants);
	}
	else if (!slow)
		history->marks.last_quick = planning->constants;
	else if (planning->origin != PGS_AGREED)
		pgs_mark(&history->marks, &planning->constants);
}

/*
 * Constants can give a statement many pairs of plans, and times so scattered
 * that each takes long to decide.  One that looks like no gain need not be
 * decided soon: without a request the statement has stock's plan anyway.
 */
static bool
is_worth_deciding(const PgsHistory *history, const PgsCase *c)
{
	int64_t		runs = 0;

	for (int i = 0; i < PGS_CASES; i++)
		runs += history->guard.cases[i].runs;
	return runs < EARLY_RUNS || c->times[PGS_STOCK_ARM].count == 0 || pgs_gain(c) > history->gate.cost_ms;
}

static PgsReplan
compare_run(PgsHistory *history, const PgsPlanning *planning, const PgsRun *run, double now)
{
	PgsCase    *c = case_of(history, planning);
	PgsArm		arm = arm_of(planning);
	PgsOutcome	before = c->outcome;

	history->gained_ms += pgs_add_time(c, arm, run->ms, run->cancelled);
	if (planning->key.marked)
	{
		if (c->outcome == PGS_TIED || c->outcome == PGS_LOST)
			pgs_unmark(&history->marks, &planning->constants);
	}
	else if (c->outcome == PGS_UNDECIDED && is_worth_deciding(history, c))
		pgs_fund_comparison(&history->gate);
	else if (pgs_is_ahead(c))
		pgs_earn(&history->gate, pgs_gain(c));

	if (c->outcome == PGS_LOST && before != PGS_LOST)
		return PGS_REPLAN_EVERYWHERE;
	return planning->replaceable || pgs_next_arm(c, now) == arm ? PGS_KEEP_PLAN : PGS_REPLAN_HERE;
}

/* A cached plan that is not replaceable never comes back to the gate by itself. */
static PgsReplan
review_cached_plan(PgsHistory *history, const PgsPlanning *planning)
{
	if (!planning->key.marked && pgs_is_marked(&history->marks, &planning->constants))
		return PGS_REPLAN_HERE;
	return pgs_buy_replanning(&history->gate) ? PGS_REPLAN_HERE : PGS_KEEP_PLAN;
}

PgsReplan
pgs_record_run(PgsHistory *history, const PgsPlanning *planning, const PgsRun *run, double now)
{
	PgsGate    *gate = &history->gate;
	PgsOrigin	origin = planning->origin;

	count_run(history, planning, run);
	if (planning->forced)
		return PGS_KEEP_PLAN;

	if (!run->reused && planning->stock_ms > 0)
		pgs_note_planning(gate, planning->stock_ms);
	if (!run->reused && origin != PGS_UNASKED)
		pgs_pay(gate, planning->overhead_ms, planning->key.marked);
	if (ran_stock_plan(origin))
	{
		review_marks(history, planning, run);
		pgs_note_stock_run(gate, run->ms, origin != PGS_AGREED);
	}
	pgs_earn_share(gate, run->ms + (run->reused ? 0 : planning->stock_ms));
	if (pgs_was_answered(origin))
		pgs_note_answer(gate, history->plan_changes > 0);
	if (origin == PGS_OBSERVED || (origin != PGS_UNASKED && !planning->observing))
		pgs_set_untried(gate, origin == PGS_OBSERVED);

	switch (origin)
	{
		case PGS_UNASKED:
		case PGS_UNANSWERED:
			return run->reused && !planning->replaceable ? review_cached_plan(history, planning) : PGS_KEEP_PLAN;
		case PGS_UNCOMPARED:
			pgs_note_first_run(&history->guard, planning->key.our_shape, run->ms, run->cancelled);
			return PGS_REPLAN_HERE;
		case PGS_CHANGED:
		case PGS_WITHHELD:
			return compare_run(history, planning, run, now);
		case PGS_AGREED:
			pgs_note_agreement(&history->guard, planning->key.our_shape);
			break;
		case PGS_OBSERVED:
			break;
	}
	return PGS_KEEP_PLAN;
}

PgsStatementVerdict
pgs_verdict(const PgsHistory *history)
{
	const PgsGate *gate = &history->gate;
	double		gained = 0;
	double		avoided = 0;
	bool		comparing = false;

	for (const PgsCase *c = history->guard.cases; c < history->guard.cases + PGS_CASES; c++)
	{
		if (c->runs > 0 && c->standing == PGS_STOCK_ARM)
			avoided += fmax(-pgs_gain(c), 0.001) * c->runs;
		else if (c->outcome == PGS_WON && pgs_gain(c) > gate->cost_ms)
			gained += pgs_gain(c) * c->runs;
		else if (c->outcome == PGS_UNDECIDED && c->runs > 0 && history->calls - c->last_call < RECENT_RUNS)
			comparing = true;
	}

	/* Its constants can give a statement several pairs of plans.  The weightier speak for it. */
	if (gained > 0 || avoided > 0)
		return gained > avoided ? PGS_FASTER : PGS_REVERTED;
	if (pgs_is_short(gate) && (pgs_has_learned(gate) || history->calls >= RECENT_RUNS))
		return PGS_SHORT;
	return comparing || gate->untried || !pgs_has_learned(gate) ? PGS_LEARNING : PGS_SAME;
}

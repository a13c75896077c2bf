/*
 * gate.h
 *		Whether a statement can repay a request.
 */
#ifndef PGSKETCH_GATE_H
#define PGSKETCH_GATE_H

#include <stdbool.h>
#include <stdint.h>

typedef struct PgsGate
{
	double		credit;			/* in requests; it may be negative */
	float		cost_ms;		/* what a request usually adds to planning */
	float		planning_ms;	/* stock's usual planning time */
	float		typical_ms;		/* about the median execution on stock's plan; 0 until known */
	float		worst_ms;		/* the slowest of those lately */
	uint16_t	answered_runs;	/* counted until it has learned */
	bool		untried;		/* observe mode saw a plan that has yet to run */
} PgsGate;

/* The first two requests are free even if they get no answer. */
#define PGS_FIRST_CREDIT 2

extern bool pgs_may_request(const PgsGate *gate, bool observing);

/* The most that a request is worth waiting for, given the limit for a statement never seen. */
extern double pgs_worth_waiting(const PgsGate *gate, double timeout_ms);

/* Has it had its first runs with our figures? */
extern bool pgs_has_learned(const PgsGate *gate);

/* Would a request fail to pay, even if it made the typical execution free? */
extern bool pgs_is_short(const PgsGate *gate);

/* Is this execution far slower than is typical, and worth many requests? */
extern bool pgs_is_slow(const PgsGate *gate, double ms);

extern void pgs_note_planning(PgsGate *gate, double stock_ms);
extern void pgs_note_answer(PgsGate *gate, bool plan_ever_changed);
extern void pgs_set_untried(PgsGate *gate, bool untried);
extern void pgs_note_stock_run(PgsGate *gate, double ms, bool might_improve);

/* Notes what a request cost, and takes it from the credit unless it was free. */
extern void pgs_pay(PgsGate *gate, double overhead_ms, bool free);

/* Adds time that was gained to the credit. */
extern void pgs_earn(PgsGate *gate, double ms);

/* Adds the small share of a run's time that may go to requests that gain nothing. */
extern void pgs_earn_share(PgsGate *gate, double ms);

/* Lets the next runs ask, so that the guard can finish a comparison. */
extern void pgs_fund_comparison(PgsGate *gate);

/* Takes the price of planning a cached plan again, with a request, if the credit covers it. */
extern bool pgs_buy_replanning(PgsGate *gate);

#endif							/* PGSKETCH_GATE_H */

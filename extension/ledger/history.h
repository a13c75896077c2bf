/*
 * history.h
 *		What the runs of one statement have shown, and what follows for the next.
 *
 * This file, gate, guard and marks hold the rules and know nothing of the
 * server, so that a test can put thousands of statements through them.  All
 * times are in milliseconds.
 */
#ifndef PGSKETCH_HISTORY_H
#define PGSKETCH_HISTORY_H

#include "ledger/gate.h"
#include "ledger/guard.h"
#include "ledger/marks.h"

/* How a plan came about. */
typedef enum PgsOrigin
{
	PGS_UNASKED,				/* stock's, with no request */
	PGS_UNANSWERED,				/* stock's, after a request that gave nothing */
	PGS_UNCOMPARED,				/* ours, and stock's was not made */
	PGS_AGREED,					/* ours and stock's are the same */
	PGS_CHANGED,				/* ours, which differs */
	PGS_WITHHELD,				/* stock's, by the guard's choice */
	PGS_OBSERVED				/* stock's, in observe mode, and ours differs */
} PgsOrigin;

/* What planning leaves for each run of its plan. */
typedef struct PgsPlanning
{
	PgsOrigin	origin;
	bool		forced;			/* by a pin or pgsketch.guard = off, so it teaches nothing */
	bool		observing;
	bool		replaceable;	/* stock's plan is generic, and each run of it passes the gate */
	PgsCaseKey	key;
	PgsConstants constants;
	float		stock_ms;		/* what stock's planning took, or would have */
	float		overhead_ms;	/* and what we added */
} PgsPlanning;

typedef struct PgsRun
{
	double		ms;				/* execution alone */
	bool		cancelled;
	bool		reused;			/* its plan has run before */
} PgsRun;

typedef struct PgsTally
{
	int64_t		calls;
	double		ms;
} PgsTally;

/* It is stored as it is, so a change of any part needs a new version in ledger_file.c. */
typedef struct PgsHistory
{
	int64_t		calls;
	int64_t		requests;
	int64_t		plan_changes;	/* requests after which the two plans differed */
	PgsTally	stock;			/* runs of the plan that stock would choose, less our overhead */
	PgsTally	ours;			/* runs planned with our figures, with the overhead */
	double		overhead_ms;
	double		gained_ms;		/* in execution; a plan that loses takes from it */
	PgsGate		gate;
	PgsGuard	guard;
	PgsMarks	marks;
} PgsHistory;

typedef enum PgsStatementVerdict
{
	PGS_LEARNING,
	PGS_SHORT,
	PGS_SAME,
	PGS_FASTER,
	PGS_REVERTED
} PgsStatementVerdict;

/* What is to become of the cached plans of a statement after a run. */
typedef enum PgsReplan
{
	PGS_KEEP_PLAN,
	PGS_REPLAN_HERE,
	PGS_REPLAN_EVERYWHERE
} PgsReplan;

/* Is this one of two plans that the guard chooses between?  Only then need a run's start be noted. */
extern bool pgs_is_compared(const PgsPlanning *planning);
extern void pgs_begin_run(PgsHistory *history, const PgsPlanning *planning, double now);

/* Each run ends with one of these.  The second is for one that failed or fetched nothing. */
extern PgsReplan pgs_record_run(PgsHistory *history, const PgsPlanning *planning, const PgsRun *run, double now);
extern void pgs_abandon_run(PgsHistory *history, const PgsPlanning *planning, bool reused);

extern bool pgs_was_answered(PgsOrigin origin);

extern PgsStatementVerdict pgs_verdict(const PgsHistory *history);

#endif							/* PGSKETCH_HISTORY_H */

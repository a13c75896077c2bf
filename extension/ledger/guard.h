/*
 * guard.h
 *		Which of two plans is faster, and which one is to run next.
 */
#ifndef PGSKETCH_GUARD_H
#define PGSKETCH_GUARD_H

#include <stdbool.h>
#include <stdint.h>

#define PGS_SAMPLES 16
#define PGS_CASES	6

typedef enum PgsArm
{
	PGS_STOCK_ARM,
	PGS_OUR_ARM
} PgsArm;

typedef enum PgsOutcome
{
	PGS_UNDECIDED,
	PGS_TIED,
	PGS_WON,
	PGS_LOST
} PgsOutcome;

/* Runs are compared only if they had the same two plans to choose from. */
typedef struct PgsCaseKey
{
	uint32_t	our_shape;
	uint32_t	stock_shape;
	uint32_t	marked;			/* 1 if the constants are known to be slow */
} PgsCaseKey;

/* The latest execution times of one plan.  That of a cancelled run is negative. */
typedef struct PgsTimes
{
	float		ms[PGS_SAMPLES];	/* the newest first */
	int32_t		count;
} PgsTimes;

typedef struct PgsCase
{
	PgsCaseKey	key;
	PgsOutcome	outcome;
	PgsArm		standing;		/* the plan that runs but for trials of the other */
	float		decided_ms;		/* our median at the decision */
	int32_t		looks;			/* how often it has been checked, and has held */
	int32_t		runs_to_look;
	int64_t		runs;
	int64_t		runs_unshared;	/* since stock last chose our plan too, for other constants */
	int64_t		last_call;		/* 0 in an unused case */
	double		trial_until;	/* no other trial starts before this */
	PgsTimes	times[2];		/* by arm */
} PgsCase;

typedef struct PgsGuard
{
	PgsCase		cases[PGS_CASES];
	/* A first run is not compared, so its time waits here for its case. */
	uint32_t	first_shape;
	float		first_ms;
} PgsGuard;

/* Returns NULL if no run of this kind has been seen. */
extern const PgsCase *pgs_find_case(const PgsGuard *guard, PgsCaseKey key);
extern PgsCase *pgs_enter_case(PgsGuard *guard, PgsCaseKey key, int64_t call);

/* The case of a plan that has won, if stock's plan need not be made to tell it. */
extern const PgsCase *pgs_sure_case(const PgsGuard *guard, uint32_t our_shape, bool marked);

extern void pgs_note_agreement(PgsGuard *guard, uint32_t shape);

/* Does stock's plan stand in any case? */
extern bool pgs_withholds_any(const PgsGuard *guard);

extern PgsArm pgs_next_arm(const PgsCase *c, double now);

/*
 * A trial may be very slow, so only one session at a time has one.  Taking a
 * turn reserves it for a moment, in case the plan never runs.  Holding it lasts
 * until the run's time is added, or it is released.
 */
extern PgsArm pgs_take_turn(PgsCase *c, double now);
extern void pgs_hold_trial(PgsCase *c, PgsArm arm, double now);
extern void pgs_release_trial(PgsCase *c, PgsArm arm);

extern void pgs_note_first_run(PgsGuard *guard, uint32_t our_shape, double ms, bool cancelled);

/* Returns the time that this run shows to have been gained, by it or by the runs before. */
extern double pgs_add_time(PgsCase *c, PgsArm arm, double ms, bool cancelled);

/* What our plan saves in a typical run, as far as its times show. */
extern double pgs_gain(const PgsCase *c);

/* Has our plan won, or does it lead in a tie by more than noise usually gives? */
extern bool pgs_is_ahead(const PgsCase *c);

#endif							/* PGSKETCH_GUARD_H */

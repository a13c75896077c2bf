/*
 * sandbox.h
 *		Running the application's expressions without its noticing.
 */
#ifndef PGSKETCH_SANDBOX_H
#define PGSKETCH_SANDBOX_H

typedef enum PgsEnding
{
	PGS_FINISHED,
	PGS_FAILED,
	PGS_TIMED_OUT,
	PGS_BLOCKED
} PgsEnding;

typedef void (*PgsWork) (void *argument);

extern void pgs_sandbox_init(void);

/* NULL if work can be run now, or else why not. */
extern const char *pgs_sandbox_obstacle(void);

/* The work's memory is freed afterwards.  This throws only if the statement is cancelled. */
extern PgsEnding pgs_run_in_sandbox(PgsWork work, void *argument, double limit_ms);

/* Leaves the work that is running at most this much more time. */
extern void pgs_shorten_sandbox(double limit_ms);

/* Is such work running?  The hooks then stand aside. */
extern bool pgs_in_sandbox(void);

#endif							/* PGSKETCH_SANDBOX_H */

/*
 * executor.h
 *		Timing the runs of tagged plans.
 */
#ifndef PGSKETCH_EXECUTOR_H
#define PGSKETCH_EXECUTOR_H

extern void pgs_executor_init(void);

/* Is the client's command an EXPLAIN, or pgsketch.record off?  Then nothing is a trial or goes into the ledger. */
extern bool pgs_is_explaining(void);

#endif							/* PGSKETCH_EXECUTOR_H */

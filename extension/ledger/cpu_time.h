/*
 * cpu_time.h
 *		A run's time, less its wait for a processor.
 */
#ifndef PGSKETCH_CPU_TIME_H
#define PGSKETCH_CPU_TIME_H

typedef struct PgsUsage
{
	double		cpu_ms;
	long		waits;			/* for a lock, a disk or the client */
	long		preemptions;
	bool		stale;			/* it was read some quick runs ago */
} PgsUsage;

/* With roughly, an earlier reading may serve. */
extern PgsUsage pgs_usage_before_run(bool roughly, double planning_ms);

extern double pgs_own_ms(const PgsUsage *before, double elapsed_ms);

#endif							/* PGSKETCH_CPU_TIME_H */

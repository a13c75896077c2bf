/*
 * allowance.h
 *		What a statement may spend on probes.
 */
#ifndef PGSKETCH_ALLOWANCE_H
#define PGSKETCH_ALLOWANCE_H

#include "level/level.h"

/* worst_ms is the statement's slowest run, or 0.  One that is not guarded is to be asked for whatever that costs. */
extern PgsAllowance pgs_allowance_for(Query *query, double worst_ms, bool guarded);

extern Cost pgs_cost_of_ms(double ms);

/* The time that the next probe may take, which is 0 if there is to be none. */
extern double pgs_probe_time_left(PgsStatement *statement);

/* Has it lost so much time to probes without a result that joins and sub-selects get no more? */
extern bool pgs_probes_only_tables(const PgsStatement *statement);

/* For a probe that has been planned, inside the sandbox: what it may cost, and then how long it may run. */
extern Cost pgs_probe_cost_left(PgsLevel *level, Cost wanted);
extern double pgs_run_time_left(PgsStatement *statement);

extern void pgs_spend_cost(PgsStatement *statement, Cost cost);
extern void pgs_end_probe(PgsStatement *statement, double took_ms, bool wasted);

#endif							/* PGSKETCH_ALLOWANCE_H */

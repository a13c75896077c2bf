/*
 * budget.h
 *		How long a statement may wait for the sidecar.
 */
#ifndef PGSKETCH_BUDGET_H
#define PGSKETCH_BUDGET_H

#include "link/message.h"

/* Starts the budget of a run of the planner that is not nested in another. */
extern void pgs_renew_budget(double limit_ms, bool in_any_case);

/* Asks within what is left of the budget.  Without an answer it sets *reason. */
extern PgsEstimates *pgs_ask_within_budget(const PgsProblem *problem, const char **reason);

/* Probes draw on the same budget. */
extern double pgs_budget_left_ms(void);
extern void pgs_charge_budget(double ms);

/* The time spent on requests and probes since the budget was renewed. */
extern double pgs_waited_ms(void);

#endif							/* PGSKETCH_BUDGET_H */

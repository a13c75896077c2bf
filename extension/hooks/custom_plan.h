/*
 * custom_plan.h
 *		A plan for the values of one run, in place of a generic plan.
 */
#ifndef PGSKETCH_CUSTOM_PLAN_H
#define PGSKETCH_CUSTOM_PLAN_H

#include "executor/execdesc.h"

#include "ledger/identify.h"
#include "ledger/plan_tag.h"

/*
 * Keeps a query that is about to get a generic plan, and returns a number for
 * that plan's tag.  Returns 0 if the plan is never to be replaced.
 */
extern uint64 pgs_keep_query(const Query *query, const char *source, int options);

/* The shape of the generic plan that this query's plan is to replace, or NULL. */
extern const PgsShape *pgs_generic_shape(const Query *query);

/*
 * Makes the tag of a generic plan into that of one run.  Returns the plan to
 * run instead, in a memory context of its own, or NULL.
 */
extern PlannedStmt *pgs_custom_plan(const QueryDesc *run, int flags, bool explaining, PgsTag *tag);

#endif							/* PGSKETCH_CUSTOM_PLAN_H */

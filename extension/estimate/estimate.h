/*
 * estimate.h
 *		The row count of each sub-plan.
 */
#ifndef PGSKETCH_ESTIMATE_H
#define PGSKETCH_ESTIMATE_H

#include "level/level.h"

/* Has plans use the level's figures, unless the mode forbids it. */
extern void pgs_start_injecting(PgsLevel *level);

/*
 * Sizes the sub-plan of a set.  postgres_rows is the planner's figure, and
 * inputs_correction is how much of it is owed to our figures for the joins
 * that it was computed from, or 0 if those are not known.
 */
extern PgsSubplan *pgs_estimate(PgsLevel *level, PgsSet set, double postgres_rows, double stock_rows,
								double inputs_correction);

/*
 * Is the sub-plan NULL, or might it inherit more by now?  GEQO comes to a join
 * many times, and can do so before it has seen the join's parts.
 */
extern bool pgs_needs_estimate(const PgsLevel *level, const PgsSubplan *subplan);

/* The members that are in some sub-plan within the set that has a figure of the sidecar's. */
extern PgsSet pgs_estimated_members(const PgsLevel *level, PgsSet within);

/* Where a sub-plan's figure came from, and why not from the sidecar (or NULL). */
extern const char *pgs_subplan_source(const PgsLevel *level, const PgsSubplan *subplan);
extern const char *pgs_subplan_reason(const PgsLevel *level, const PgsSubplan *subplan);

#endif							/* PGSKETCH_ESTIMATE_H */

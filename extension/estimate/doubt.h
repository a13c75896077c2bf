/*
 * doubt.h
 *		When a right count may not be the one that a plan meets.
 */
#ifndef PGSKETCH_DOUBT_H
#define PGSKETCH_DOUBT_H

#include "level/level.h"

/* Sets member->unseen_rows.  Returns NULL if the answer's count for the member can be used, or else why not. */
extern const char *pgs_judge_count(const PgsLevel *level, PgsMember *member, double rows);

/* The most rows that changes unknown to the answer can add to a set or take from it.  It may be infinite. */
extern double pgs_unseen_change(const PgsLevel *level, PgsSet set);

/* Is this a count of a join that a cached plan must not rely on? */
extern bool pgs_is_momentary(const PgsLevel *level, PgsSet set, double rows);

/* The rows that a plan should be able to cope with from a sub-plan. */
extern double pgs_rows_to_tolerate(const PgsLevel *level, const PgsSubplan *subplan);

/* Is the one row that the planner expects of a scan or join quite possibly none? */
extern bool pgs_may_be_empty(const PgsLevel *level, const RelOptInfo *rel);

/* NULL if a plan may rely on a probe's count, or else why not. */
extern const char *pgs_judge_probe(const PgsLevel *level, const PgsSubplan *subplan, double rows);

#endif							/* PGSKETCH_DOUBT_H */

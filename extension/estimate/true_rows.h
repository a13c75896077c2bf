/*
 * true_rows.h
 *		Counting the true rows of a sub-plan.
 */
#ifndef PGSKETCH_TRUE_ROWS_H
#define PGSKETCH_TRUE_ROWS_H

#include "level/level.h"

/* Each sets subplan->from_item, if the current role could write such a query. */
extern void pgs_spell_scan(PgsLevel *level, const PgsMember *member, PgsSubplan *subplan);
extern void pgs_spell_join(PgsLevel *level, PgsSubplan *subplan, const RelOptInfo *joinrel,
						   const RelOptInfo *outer, const RelOptInfo *inner, JoinType type, List *clauses);

/* Counts the rows of a sub-plan that has a FROM item, as the current role. */
extern double pgs_count_rows(const PgsSubplan *subplan);

#endif							/* PGSKETCH_TRUE_ROWS_H */

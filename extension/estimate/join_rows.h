/*
 * join_rows.h
 *		The row count of each join, and of the joins of its partitions.
 */
#ifndef PGSKETCH_JOIN_ROWS_H
#define PGSKETCH_JOIN_ROWS_H

#include "level/level.h"

/* The sub-plan of a scan or join, or NULL if it has not been sized. */
extern PgsSubplan *pgs_subplan_of(const PgsLevel *level, const RelOptInfo *rel);

/* Sets a join's rows, given the first pair of its inputs.  Returns false if it keeps PostgreSQL's. */
extern bool pgs_size_join(PgsLevel *level, const PgsPair *pair);

/* The same where its inputs are not known. */
extern bool pgs_size_join_alone(PgsLevel *level, RelOptInfo *joinrel);

#endif							/* PGSKETCH_JOIN_ROWS_H */

/*
 * selectivity.h
 *		Making a join's clauses agree with its rows while it is costed.
 */
#ifndef PGSKETCH_SELECTIVITY_H
#define PGSKETCH_SELECTIVITY_H

#include "nodes/pathnodes.h"

/* Returns what pgs_restore_selectivity needs to undo the change. */
extern List *pgs_impose_selectivity(const RelOptInfo *joinrel, const RelOptInfo *outer, const RelOptInfo *inner,
									JoinType type, const JoinPathExtraData *extra);

/*
 * For a join whose outer side may be empty, and which then never runs its inner
 * side.  PostgreSQL counts on one row, and so sees no gain in that order.
 */
extern List *pgs_discount_inner(List *saved, const RelOptInfo *inner, JoinType type);

extern void pgs_restore_selectivity(List *saved);

#endif							/* PGSKETCH_SELECTIVITY_H */

/*
 * askable.h
 *		Which statements could have anything to ask.
 */
#ifndef PGSKETCH_ASKABLE_H
#define PGSKETCH_ASKABLE_H

#include "nodes/pathnodes.h"

/* A quick test before planning.  If it fails, no hook looks at the statement.  Options are the planner's. */
extern bool pgs_may_ask(const Query *query, int options);

/* Does a level read a single table, through filters that PostgreSQL may well misjudge? */
extern bool pgs_has_hard_filters(PlannerInfo *root);

#endif							/* PGSKETCH_ASKABLE_H */

/*
 * askable.h
 *		Which statements could have anything to ask.
 */
#ifndef PGSKETCH_ASKABLE_H
#define PGSKETCH_ASKABLE_H

#include "nodes/parsenodes.h"

/* A quick test before planning.  If it fails, no hook looks at the statement.  Options are the planner's. */
extern bool pgs_may_ask(const Query *query, int options);

#endif							/* PGSKETCH_ASKABLE_H */

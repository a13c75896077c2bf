/*
 * loops.h
 *		Charging nested loops that read all of one side for each row of the other.
 */
#ifndef PGSKETCH_LOOPS_H
#define PGSKETCH_LOOPS_H

#include "level/level.h"

/* Call it when a pair has just been costed.  It may add the paths that those loops had beaten. */
extern void pgs_charge_loops(PgsLevel *level, const PgsPair *pair, JoinType type);

#endif							/* PGSKETCH_LOOPS_H */

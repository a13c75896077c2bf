/*
 * group.h
 *		The row count of GROUP BY and DISTINCT.
 */
#ifndef PGSKETCH_GROUP_H
#define PGSKETCH_GROUP_H

#include "level/level.h"

/* Has the grouping planned with our count.  For the moment at which all the level's relations are joined. */
extern void pgs_steer_grouping(PgsLevel *level, const RelOptInfo *input);

extern void pgs_group_init(void);

#endif							/* PGSKETCH_GROUP_H */

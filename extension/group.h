/*
 * group.h
 *		The row count of GROUP BY and DISTINCT.
 */
#ifndef PGSKETCH_GROUP_H
#define PGSKETCH_GROUP_H

#include "level.h"

extern void pgs_group_init(void);

/* Does the level group by plain columns of one table that we may ask about? */
extern bool pgs_group_is_askable(const PgsLevel *level);
extern void pgs_describe_group(const PgsLevel *level, PgsProblem *problem);

#endif							/* PGSKETCH_GROUP_H */

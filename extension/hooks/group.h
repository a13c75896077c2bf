/*
 * group.h
 *		The row count of GROUP BY and DISTINCT.
 */
#ifndef PGSKETCH_GROUP_H
#define PGSKETCH_GROUP_H

extern void pgs_group_init(void);

#endif							/* PGSKETCH_GROUP_H */

/*
 * count.h
 *		Counting the rows of a sub-plan, in full or on a sample.
 */
#ifndef PGSKETCH_COUNT_H
#define PGSKETCH_COUNT_H

#include "level/level.h"

/* A column whose values are wanted, if few rows pass. */
typedef struct PgsKeyColumn
{
	const char *sql;
	Oid			type;
} PgsKeyColumn;

/* Counts a set that has a recipe, within the statement's allowance.  The key may be NULL. */
extern PgsProbe *pgs_count(PgsLevel *level, PgsSet set, const PgsKeyColumn *key);

#endif							/* PGSKETCH_COUNT_H */

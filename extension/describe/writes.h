/*
 * writes.h
 *		This session's writes that the sidecar has not seen.
 */
#ifndef PGSKETCH_WRITES_H
#define PGSKETCH_WRITES_H

#include "level/level.h"

extern void pgs_writes_init(void);

typedef struct PgsOwnWrites
{
	double		uncommitted;
	double		unapplied;		/* committed, but not yet in the level's answer */
} PgsOwnWrites;

extern PgsOwnWrites pgs_own_writes(const PgsLevel *level, const PgsMember *member);

#endif							/* PGSKETCH_WRITES_H */

/*
 * writes.h
 *		This session's writes that the sidecar has not seen.
 */
#ifndef PGSKETCH_WRITES_H
#define PGSKETCH_WRITES_H

#include "level/level.h"

extern void pgs_writes_init(void);

/* NULL unless such writes would spoil the level's answer for a member. */
extern const char *pgs_own_writes_obstacle(const PgsLevel *level, const PgsMember *member, double filtered_rows);

#endif							/* PGSKETCH_WRITES_H */

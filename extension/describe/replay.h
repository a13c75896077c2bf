/*
 * replay.h
 *		Row counts given in pgsketch.replay, in place of the sidecar's.
 */
#ifndef PGSKETCH_REPLAY_H
#define PGSKETCH_REPLAY_H

#include "level/level.h"

extern char *pgsketch_replay;

/* Defines the setting.  For _PG_init. */
extern void pgs_replay_init(void);

/* The entries whose aliases are all in the level, as if the sidecar had sent them. */
extern PgsEstimates *pgs_replay_answer(const PgsLevel *level);

#endif							/* PGSKETCH_REPLAY_H */

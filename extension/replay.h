/*
 * replay.h
 *		Row counts given in pgsketch.replay, in place of the sidecar's.
 */
#ifndef PGSKETCH_REPLAY_H
#define PGSKETCH_REPLAY_H

#include "level.h"

/* Returns the first entry that is malformed, or NULL. */
extern const char *pgs_replay_check(const char *setting);

/* The entries whose aliases are all in the level, as if the sidecar had sent them. */
extern PgsEstimates *pgs_replay_answer(const PgsLevel *level);

#endif							/* PGSKETCH_REPLAY_H */

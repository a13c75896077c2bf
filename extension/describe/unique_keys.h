/*
 * unique_keys.h
 *		Recognizing lookups by unique key.
 */
#ifndef PGSKETCH_UNIQUE_KEYS_H
#define PGSKETCH_UNIQUE_KEYS_H

#include "level/level.h"

/* The members of which one row at most goes with one row of each of the given ones, which it includes. */
extern PgsSet pgs_found_by_key(const PgsLevel *level, PgsSet found);

#endif							/* PGSKETCH_UNIQUE_KEYS_H */

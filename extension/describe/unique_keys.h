/*
 * unique_keys.h
 *		Recognizing lookups by unique key.
 */
#ifndef PGSKETCH_UNIQUE_KEYS_H
#define PGSKETCH_UNIQUE_KEYS_H

#include "level/level.h"

/* Do unique keys limit each member that we could ask about to one row? */
extern bool pgs_all_found_by_key(const PgsLevel *level);

#endif							/* PGSKETCH_UNIQUE_KEYS_H */

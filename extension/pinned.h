/*
 * pinned.h
 *		Recognizing lookups by unique key.
 */
#ifndef PGSKETCH_PINNED_H
#define PGSKETCH_PINNED_H

#include "level.h"

/* Do unique keys limit each member that we could ask about to one row? */
extern bool pgs_all_pinned(const PgsLevel *level);

#endif							/* PGSKETCH_PINNED_H */

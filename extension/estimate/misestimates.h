/*
 * misestimates.h
 *		The joins that stock PostgreSQL gets most wrong.
 */
#ifndef PGSKETCH_MISESTIMATES_H
#define PGSKETCH_MISESTIMATES_H

#include "nodes/parsenodes.h"

/* Records the worst join of each of a planned query's levels. */
extern void pgs_record_misestimates(List *levels, const Query *query, const char *source);

#endif							/* PGSKETCH_MISESTIMATES_H */

/*
 * plan_cache.h
 *		Whether a plan will be kept and run again.
 */
#ifndef PGSKETCH_PLAN_CACHE_H
#define PGSKETCH_PLAN_CACHE_H

#include "level/level.h"

/* The memory of the prepared statement whose text the planner was given, or NULL. */
extern MemoryContext pgs_saved_statement(const char *source);

extern bool pgs_plan_is_cached(const PgsLevel *level);

#endif							/* PGSKETCH_PLAN_CACHE_H */

/*
 * index_paths.h
 *		Costing each index by the rows that its own conditions select.
 */
#ifndef PGSKETCH_INDEX_PATHS_H
#define PGSKETCH_INDEX_PATHS_H

#include "level/level.h"

/* May replace the paths of a scan that has our rows. */
extern void pgs_recost_indexes(PgsLevel *level, RelOptInfo *rel);

#endif							/* PGSKETCH_INDEX_PATHS_H */

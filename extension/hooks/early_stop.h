/*
 * early_stop.h
 *		Costing plans that stop after their first rows.
 */
#ifndef PGSKETCH_EARLY_STOP_H
#define PGSKETCH_EARLY_STOP_H

#include "level/level.h"

/* Does the level read one table, which it may walk in order, past rows that it discards? */
extern bool pgs_walks_and_discards(PlannerInfo *root);

/* Corrects the paths of the level's whole join, or of a scan of its only member. */
extern void pgs_cost_early_stops(PgsLevel *level, RelOptInfo *rel);

#endif							/* PGSKETCH_EARLY_STOP_H */

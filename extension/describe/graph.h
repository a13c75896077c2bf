/*
 * graph.h
 *		Describing how a level's relations are joined.
 */
#ifndef PGSKETCH_GRAPH_H
#define PGSKETCH_GRAPH_H

#include "level/level.h"

/* Fills in the problem's classes and specials, and the level's specials and residuals. */
extern void pgs_describe_joins(PgsLevel *level, PgsProblem *problem);

#endif							/* PGSKETCH_GRAPH_H */

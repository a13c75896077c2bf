/*
 * ask.h
 *		Asking the sidecar about one query level.
 */
#ifndef PGSKETCH_ASK_H
#define PGSKETCH_ASK_H

#include "level/level.h"

/* Can we tell at a glance that this level is not worth asking about? */
extern bool pgs_level_is_trivial(PlannerInfo *root);

/* Describes a level, asks about it and sets the rows of its scans. */
extern PgsLevel *pgs_level_start(PgsStatement *statement, PlannerInfo *root);

#endif							/* PGSKETCH_ASK_H */

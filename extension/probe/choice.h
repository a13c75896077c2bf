/*
 * choice.h
 *		Which scans and joins are probed.
 */
#ifndef PGSKETCH_CHOICE_H
#define PGSKETCH_CHOICE_H

#include "level/level.h"

extern bool pgs_level_may_probe(const PgsLevel *level);

/* Probes the scans that need it.  Returns the members whose keys it has added to the level's problem. */
extern PgsSet pgs_probe_scans(PgsLevel *level);

/* Probes a join that the sidecar cannot count, if its members allow that and it has not been tried. */
extern void pgs_probe_join(PgsLevel *level, PgsSet set);

#endif							/* PGSKETCH_CHOICE_H */

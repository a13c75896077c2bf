/*
 * excluded.h
 *		Keeping probes from what "pgsketch init --exclude" names.
 */
#ifndef PGSKETCH_EXCLUDED_H
#define PGSKETCH_EXCLUDED_H

#include "nodes/plannodes.h"

extern bool pgs_reads_excluded(const PlannedStmt *plan);

#endif							/* PGSKETCH_EXCLUDED_H */

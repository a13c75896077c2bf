/*
 * scan.h
 *		Giving scans their rows.
 */
#ifndef PGSKETCH_SCAN_H
#define PGSKETCH_SCAN_H

#include "level.h"

extern void pgs_scan_init(void);

/* Makes a member's sub-plan, and sets its rows and its leaves'.  answer may be NULL. */
extern void pgs_size_scan(PgsLevel *level, PgsMember *member, const PgsRelationAnswer *answer);

/* Brings the paths that a relation already has into line with its rows. */
extern void pgs_resize_paths(RelOptInfo *rel);

#endif							/* PGSKETCH_SCAN_H */

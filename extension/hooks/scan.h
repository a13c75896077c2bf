/*
 * scan.h
 *		Giving scans their rows.
 */
#ifndef PGSKETCH_SCAN_H
#define PGSKETCH_SCAN_H

#include "level/level.h"

extern void pgs_scan_init(void);

/* Brings the paths that a relation already has into line with its rows. */
extern void pgs_resize_paths(RelOptInfo *rel);

#endif							/* PGSKETCH_SCAN_H */

/*
 * scan_rows.h
 *		The row count of each scan, and of its partitions.
 */
#ifndef PGSKETCH_SCAN_ROWS_H
#define PGSKETCH_SCAN_ROWS_H

#include "level/level.h"

/* Makes a member's sub-plan, and sets its rows and its leaves'.  answer may be NULL. */
extern void pgs_size_scan(PgsLevel *level, PgsMember *member);

#endif							/* PGSKETCH_SCAN_ROWS_H */

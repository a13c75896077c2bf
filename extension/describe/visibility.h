/*
 * visibility.h
 *		What the statement sees, for the sidecar to compare with its state.
 */
#ifndef PGSKETCH_VISIBILITY_H
#define PGSKETCH_VISIBILITY_H

#include "access/htup.h"

#include "level/level.h"

/* Fills in the problem's snapshot and enums.  The members must have all their slots. */
extern void pgs_describe_visibility(const PgsLevel *level, PgsProblem *problem);

/* Was this row of a catalog written by a transaction that the statement does not see? */
extern bool pgs_is_newer_than_snapshot(HeapTuple tuple);

#endif							/* PGSKETCH_VISIBILITY_H */

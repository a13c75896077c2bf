/*
 * baserel.h
 *		Which base relations the sidecar may be asked about.
 */
#ifndef PGSKETCH_BASEREL_H
#define PGSKETCH_BASEREL_H

#include "level/level.h"

/* The publication that lists the followed tables.  Invalid in a database that is not set up. */
extern Oid	pgs_publication(void);

/* Fills in the level's members, with a reason for each that is not to be asked about. */
extern void pgs_find_members(PgsLevel *level);

extern bool pgs_is_followed(Oid table);

/* May a probe read this table, which the statement has locked? */
extern bool pgs_may_probe_table(Oid table);

/* The columns that the query reads from a relation, as access.h wants them. */
extern Bitmapset *pgs_columns_read(const RelOptInfo *rel);

/* The table that one of a member's leaves scans. */
extern Oid	pgs_table_of(const PgsLevel *level, const RelOptInfo *leaf);

/* Describes a member's slots and heaps.  No slot may be added afterwards. */
extern void pgs_describe_leaves(const PgsLevel *level, const PgsMember *member, PgsRelation *relation);

#endif							/* PGSKETCH_BASEREL_H */

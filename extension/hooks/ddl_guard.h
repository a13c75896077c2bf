/*
 * ddl_guard.h
 *		Keeps the publication out of the way of the application's DDL.
 */
#ifndef PGSKETCH_DDL_GUARD_H
#define PGSKETCH_DDL_GUARD_H

#include "nodes/pg_list.h"

/* Installs the hooks.  For _PG_init. */
extern void pgs_ddl_guard_init(void);

/* The OIDs of the tables in the publication. */
extern List *pgs_published_tables(void);

#endif							/* PGSKETCH_DDL_GUARD_H */

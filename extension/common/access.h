/*
 * access.h
 *		What the current role may learn about a table.
 */
#ifndef PGSKETCH_ACCESS_H
#define PGSKETCH_ACCESS_H

#include "nodes/bitmapset.h"

/*
 * In both, columns holds attribute numbers less
 * FirstLowInvalidHeapAttributeNumber, as pull_varattnos gives them.  With no
 * columns, the right to read any one will do, as it does for count(*).  A
 * table that does not exist may not be read.
 */

/* May the role name the table and these columns in a SELECT of its own? */
extern bool pgs_may_select(Oid table, const Bitmapset *columns);

/* NULL if that SELECT would also show it every row, or else why not. */
extern const char *pgs_read_obstacle(Oid table, const Bitmapset *columns);

#endif							/* PGSKETCH_ACCESS_H */

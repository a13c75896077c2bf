/*
 * deparse.h
 *		Turning the planner's expressions back into SQL.
 */
#ifndef PGSKETCH_DEPARSE_H
#define PGSKETCH_DEPARSE_H

#include "level/level.h"

/* What the parts of one query share. */
typedef struct PgsSpelling
{
	const PgsLevel *level;
	bool		tables_only;	/* it may have no sub-select */
	bool		reads_cte;		/* so far */
} PgsSpelling;

extern Alias *pgs_alias_of(const PgsMember *member);

/* Each returns NULL for what SQL cannot say, such as an unknown parameter. */

/* NULL for a volatile clause too. */
extern char *pgs_deparse_clause(PgsSpelling *spelling, Node *clause);

/* A query in parentheses, for a CTE or for a member that is not a table. */
extern char *pgs_deparse_cte(PgsSpelling *spelling, const CommonTableExpr *cte);
extern char *pgs_deparse_input(PgsSpelling *spelling, const PgsMember *member);

#endif							/* PGSKETCH_DEPARSE_H */

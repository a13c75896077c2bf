/*
 * statement.h
 *		One run of the planner.
 */
#ifndef PGSKETCH_STATEMENT_H
#define PGSKETCH_STATEMENT_H

#include "nodes/plannodes.h"

#include "level.h"

typedef enum PgsPurpose
{
	PGS_TO_RUN,					/* an ordinary statement */
	PGS_TO_EXPLAIN,				/* use the estimates, and list every sub-plan */
	PGS_TO_COMPARE,				/* list every sub-plan as stock PostgreSQL sees it */
	PGS_TO_DESCRIBE				/* keep the problems instead of sending them */
} PgsPurpose;

typedef struct PgsStatement
{
	PgsPurpose	purpose;
	bool		counting;		/* sub-plans need their FROM items */
	Query	   *query;
	List	   *levels;
} PgsStatement;

extern void pgs_statement_init(void);

/*
 * Makes the planning of statement->query fill in that statement, and returns
 * the one that was expected before.  The caller must put that back, also on
 * error.
 */
extern PgsStatement *pgs_statement_expect(PgsStatement *statement);

/* The level of root in the statement being planned, or NULL if it needs no attention. */
extern PgsLevel *pgs_find_level(PlannerInfo *root);

/* The same, but it starts the level at first sight. */
extern PgsLevel *pgs_enter_level(PlannerInfo *root);

/* Asks within what is left of pgsketch.timeout.  Without an answer it sets *reason. */
extern PgsEstimates *pgs_statement_ask(const PgsProblem *problem, const char **reason);

#endif							/* PGSKETCH_STATEMENT_H */

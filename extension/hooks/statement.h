/*
 * statement.h
 *		One run of the planner.
 */
#ifndef PGSKETCH_STATEMENT_H
#define PGSKETCH_STATEMENT_H

#include "nodes/plannodes.h"

#include "common/compat.h"
#include "level/level.h"

/* The planner that comes after ours, with all its arguments but the query. */
typedef struct PgsPlannerCall
{
	planner_hook_type planner;
	const char *source;
	int			options;
	ParamListInfo params;
	ExplainState *es;			/* from PostgreSQL 19 on */
} PgsPlannerCall;

/* Plans a query, and fills in the statement.  Without one the plan is stock's. */
extern PlannedStmt *pgs_run_planner(PgsStatement *statement, Query *query, const PgsPlannerCall *call);

/*
 * Makes the planning of statement->query fill in that statement, and returns
 * the one that was expected before.  The caller must put that back, also on
 * error.
 */
extern PgsStatement *pgs_statement_expect(PgsStatement *statement);

/* The statement that is expected for this query, or NULL. */
extern PgsStatement *pgs_expected_statement(const Query *query);

/* The statement being planned, or NULL while the hooks have nothing to do. */
extern PgsStatement *pgs_current_statement(void);

/* The level of root in the statement being planned, or NULL if it needs no attention. */
extern PgsLevel *pgs_find_level(PlannerInfo *root);

/* The same, but it starts the level at first sight. */
extern PgsLevel *pgs_enter_level(PlannerInfo *root);

#endif							/* PGSKETCH_STATEMENT_H */

/*
 * query.h
 *		Parsing, planning and running the query of a probe, all inside the sandbox.
 */
#ifndef PGSKETCH_QUERY_H
#define PGSKETCH_QUERY_H

#include "executor/tuptable.h"
#include "nodes/params.h"
#include "nodes/plannodes.h"
#include "nodes/parsenodes.h"

typedef struct PgsProbeQuery
{
	const char *sql;
	Query	   *query;
	bool		row_security;	/* a policy applies somewhere in it */
} PgsProbeQuery;

typedef struct PgsSample
{
	double		share;
	bool		by_row;			/* else by page */
} PgsSample;

/* Returns false to end the run. */
typedef bool (*PgsRowFunction) (TupleTableSlot *row, void *argument);

/* Returns NULL if the query may be planned, or else why not. */
extern const char *pgs_parse_probe(const char *sql, PgsProbeQuery *probe);

/* Stock's plan, without parallel workers or JIT.  The query is left as it is. */
extern PlannedStmt *pgs_plan_unhooked(const Query *query, const char *sql, ParamListInfo parameters);

/* A plan that reads a sample of one table and returns its ctid.  NULL if the table is not at the query's top. */
extern PlannedStmt *pgs_plan_sample(const PgsProbeQuery *probe, const char *alias, PgsSample sample);

/* NULL if the plan may be run, or else why not. */
extern const char *pgs_plan_obstacle(const PlannedStmt *plan);

extern void pgs_run_probe(const PgsProbeQuery *probe, PlannedStmt *plan, PgsRowFunction take, void *argument);

#endif							/* PGSKETCH_QUERY_H */

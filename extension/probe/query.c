/*
 * query.c
 *		Parsing, planning and running the query of a probe.
 *
 * PostgreSQL's own functions are called directly, so that extensions which
 * count or log statements see none.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/analyze.h"
#include "rewrite/rewriteHandler.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"

#include "common/compat.h"
#include "describe/baserel.h"
#include "probe/excluded.h"
#include "probe/query.h"

typedef struct Receiver
{
	DestReceiver base;
	PgsRowFunction take;
	void	   *argument;
} Receiver;

static bool
inspect_walker(Node *node, void *context)
{
	PgsProbeQuery *probe = context;

	if (node == NULL)
		return false;
	if (IsA(node, RangeTblEntry))
	{
		const RangeTblEntry *rte = (RangeTblEntry *) node;

		probe->row_security |= rte->securityQuals != NIL;
		return rte->rtekind == RTE_RELATION && rte->relkind == RELKIND_FOREIGN_TABLE;
	}
	if (IsA(node, Query))
		return ((Query *) node)->rowMarks != NIL || ((Query *) node)->commandType != CMD_SELECT ||
			query_tree_walker((Query *) node, inspect_walker, context, QTW_EXAMINE_RTES_BEFORE | QTW_IGNORE_JOINALIASES);
	return expression_tree_walker(node, inspect_walker, context);
}

const char *
pgs_parse_probe(const char *sql, PgsProbeQuery *probe)
{
	ParseState *parser = make_parsestate(NULL);

	parser->p_sourcetext = sql;
	*probe = (PgsProbeQuery) {.sql = sql};
	probe->query = linitial(QueryRewrite(transformTopLevelStmt(parser, linitial(raw_parser(sql, RAW_PARSE_DEFAULT)))));
	if (inspect_walker((Node *) probe->query, probe))
		return "it would lock rows or read a foreign table";
	if (contain_volatile_functions((Node *) probe->query))
		return "it would call a volatile function";
	return NULL;
}

PlannedStmt *
pgs_plan_unhooked(const Query *query, const char *sql, ParamListInfo parameters)
{
	PlannedStmt *plan = standard_planner(copyObjectImpl(query), sql, 0, parameters PGS_EXPLAIN_ARGUMENT(NULL));

	plan->jitFlags = 0;
	return plan;
}

static Const *
make_constant(Oid type, int length, Datum value)
{
	return makeConst(type, -1, InvalidOid, length, value, false, length < 8 || FLOAT8PASSBYVAL);
}

PlannedStmt *
pgs_plan_sample(const PgsProbeQuery *probe, const char *alias, PgsSample sample)
{
	Query	   *query = copyObjectImpl(probe->query);
	TableSampleClause *clause = makeNode(TableSampleClause);
	ListCell   *cell;

	clause->tsmhandler = sample.by_row ? F_BERNOULLI : F_SYSTEM;
	clause->args = list_make1(make_constant(FLOAT4OID, 4, Float4GetDatum(100 * sample.share)));
	clause->repeatable = (Expr *) make_constant(FLOAT8OID, 8, Float8GetDatum(1));
	foreach(cell, query->rtable)
	{
		RangeTblEntry *rte = lfirst(cell);
		Var		   *place;

		if (rte->rtekind != RTE_RELATION || strcmp(rte->eref->aliasname, alias) != 0)
			continue;
		rte->tablesample = clause;
		place = makeVar(foreach_current_index(cell) + 1, SelfItemPointerAttributeNumber, TIDOID, -1, InvalidOid, 0);
		query->targetList = list_make1(makeTargetEntry((Expr *) place, 1, "place", false));
		return pgs_plan_unhooked(query, probe->sql, NULL);
	}
	return NULL;
}

const char *
pgs_plan_obstacle(const PlannedStmt *plan)
{
	ListCell   *cell;

	foreach(cell, plan->rtable)
	{
		const RangeTblEntry *rte = lfirst(cell);

		if (rte->rtekind == RTE_RELATION && rte->relkind != RELKIND_VIEW && rte->relkind != RELKIND_PARTITIONED_TABLE &&
			!pgs_may_probe_table(rte->relid))
			return "it would read a table that is left out";
	}
	return pgs_reads_excluded(plan) ? "it would read what is excluded" : NULL;
}

static bool
receive_row(TupleTableSlot *row, DestReceiver *self)
{
	return ((Receiver *) self)->take(row, ((Receiver *) self)->argument);
}

void
pgs_run_probe(const PgsProbeQuery *probe, PlannedStmt *plan, PgsRowFunction take, void *argument)
{
	Receiver	receiver = {*None_Receiver, take, argument};
	QueryDesc  *run;

	receiver.base.receiveSlot = receive_row;
	run = CreateQueryDesc(plan, probe->sql, GetActiveSnapshot(), InvalidSnapshot, &receiver.base, NULL, NULL, 0);
	standard_ExecutorStart(run, 0);
	standard_ExecutorRun(run, ForwardScanDirection, 0 PGS_ONCE_ARGUMENT(true));
	standard_ExecutorFinish(run);
	standard_ExecutorEnd(run);
	FreeQueryDesc(run);
}

/*
 * allowance.c
 *		What a statement may spend on probes.
 *
 * Probes get a share of the time that the statement may wait, and of its
 * slowest run.  A statement that has never run is held to twice the cost of its
 * stock plan instead, unless it is on many tables and so gets little anyway.
 *
 * The time is turned into the planner's units of cost, so that a probe that
 * would not fit is sampled or left out instead of being cut short.
 */
#include "postgres.h"

#include "catalog/pg_class.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"

#include "link/budget.h"
#include "probe/allowance.h"
#include "probe/query.h"

#define SHARE_OF_WAIT	0.7
#define SHARE_OF_RUN	0.5
#define LEAST_MS		7.0
#define MAX_MS			2000.0
#define MAX_PROBES		16

/* About how many rows a scan handles in a millisecond. */
#define ROWS_PER_MS		12000

/* For a statement that has never run: what it may always spend, and the multiple of its stock plan's cost. */
#define FIRST_MS		15
#define FIRST_MULTIPLE	2

/* How much longer than its cost suggests the probe of such a statement may take. */
#define FIRST_SLACK		4

/* A few probes settle little of a statement on more tables than this, so it gets less. */
#define FEW_TABLES		4
#define MANY_TABLES_SHARE 0.05

/* Most of its joins prove too costly to count, and it takes a plan of each to find that out. */
#define WASTED_SHARE	0.1

static bool
count_tables(Node *node, void *count)
{
	if (node == NULL)
		return false;
	if (IsA(node, RangeTblEntry))
	{
		const RangeTblEntry *rte = (RangeTblEntry *) node;

		return rte->rtekind == RTE_RELATION && rte->relkind != RELKIND_VIEW && ++*(int *) count > FEW_TABLES;
	}
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, count_tables, count, QTW_EXAMINE_RTES_BEFORE | QTW_IGNORE_JOINALIASES);
	return expression_tree_walker(node, count_tables, count);
}

PgsAllowance
pgs_allowance_for(Query *query, double worst_ms, bool guarded)
{
	int			tables = 0;
	PgsAllowance allowance = {.many_tables = count_tables((Node *) query, &tables)};

	if (allowance.many_tables)
		allowance.limit_ms = Max(MANY_TABLES_SHARE * worst_ms, LEAST_MS);
	else if (guarded && worst_ms > 0)
		allowance.limit_ms = Max(SHARE_OF_RUN * worst_ms, LEAST_MS);
	else if (guarded)
		allowance.untried = copyObjectImpl(query);
	return allowance;
}

Cost
pgs_cost_of_ms(double ms)
{
	return ms * ROWS_PER_MS * cpu_tuple_cost;
}

double
pgs_probe_time_left(PgsStatement *statement)
{
	PgsAllowance *allowance = &statement->allowance;

	if (!allowance->granted)
	{
		allowance->granted = true;
		allowance->ms = Min(SHARE_OF_WAIT * pgs_budget_left_ms(), MAX_MS);
		if (allowance->limit_ms > 0)
			allowance->ms = Min(allowance->ms, allowance->limit_ms);
		allowance->cost = pgs_cost_of_ms(allowance->ms);
	}
	if (allowance->probes >= MAX_PROBES || allowance->cost <= 0)
		return 0;
	return Min(allowance->ms, SHARE_OF_WAIT * pgs_budget_left_ms());
}

bool
pgs_probes_only_tables(const PgsStatement *statement)
{
	const PgsAllowance *allowance = &statement->allowance;

	return allowance->many_tables && allowance->wasted_ms > WASTED_SHARE * allowance->limit_ms;
}

double
pgs_run_time_left(PgsStatement *statement)
{
	double		ms = pgs_probe_time_left(statement);

	return statement->allowance.untried != NULL ? Min(ms, FIRST_SLACK * FIRST_MS) : ms;
}

/* Planning once more is put off until a probe asks for more than any statement may spend. */
static void
hold_to_stock_cost(PgsLevel *level)
{
	PgsStatement *statement = level->statement;
	PgsAllowance *allowance = &statement->allowance;
	Query	   *query = allowance->untried;
	Cost		most = pgs_cost_of_ms(FIRST_MS);

	allowance->untried = NULL;
	most = Max(most, FIRST_MULTIPLE * pgs_plan_unhooked(query, statement->source, level->root->glob->boundParams)->planTree->total_cost);
	allowance->cost = Min(allowance->cost, most - allowance->spent);
	allowance->ms = Min(allowance->ms, FIRST_SLACK * most / pgs_cost_of_ms(1));
}

Cost
pgs_probe_cost_left(PgsLevel *level, Cost wanted)
{
	PgsAllowance *allowance = &level->statement->allowance;

	if (allowance->untried != NULL && allowance->spent + wanted > pgs_cost_of_ms(FIRST_MS) / 2)
		hold_to_stock_cost(level);
	return allowance->cost;
}

void
pgs_spend_cost(PgsStatement *statement, Cost cost)
{
	statement->allowance.cost -= cost;
	statement->allowance.spent += cost;
}

void
pgs_end_probe(PgsStatement *statement, double took_ms, bool wasted)
{
	statement->allowance.wasted_ms += wasted ? took_ms : 0;
	statement->allowance.probes++;
	statement->allowance.ms -= took_ms;
	pgs_charge_budget(took_ms);
}

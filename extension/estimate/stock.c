/*
 * stock.c
 *		The row counts that stock PostgreSQL would have planned with.
 *
 * Where our figure rests on a guess, or a choice is a cliff, stock's figure is
 * the one with which we cannot lose.  Planning twice would cost too much, so
 * PostgreSQL's estimators are called again on the uncorrected inputs.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/selfuncs.h"

#include "describe/grouping.h"
#include "estimate/stock.h"

/* Puts stock's rows in the level's scans, or puts ours back. */
static void
swap_scan_rows(const PgsLevel *level)
{
	for (int i = 0; i < level->nmembers; i++)
	{
		PgsMember  *member = &level->members[i];
		double		rows = member->rel->rows;

		member->rel->rows = member->other_rows;
		member->other_rows = rows;
	}
}

/* The level that a relation scans, or NULL. */
static PlannerInfo *
source_of(const PlannerInfo *root, const RelOptInfo *rel)
{
	const RangeTblEntry *rte = root->simple_rte_array[rel->relid];
	ListCell   *cell;

	if (rte->rtekind != RTE_CTE)
		return rel->subroot;
	if (rte->self_reference)
		return NULL;
	for (Index up = 0; up < rte->ctelevelsup; up++)
		root = root->parent_root;
	foreach(cell, root->parse->cteList)
	{
		int			index = foreach_current_index(cell);

		/* One that is still being planned, as a recursive one is, has no plan yet. */
		if (index < list_length(root->cte_plan_ids) && list_nth_int(root->cte_plan_ids, index) > 0 &&
			strcmp(lfirst_node(CommonTableExpr, cell)->ctename, rte->ctename) == 0)
			return list_nth(root->glob->subroots, list_nth_int(root->cte_plan_ids, index) - 1);
	}
	return NULL;
}

static double
growth_of_scans(const PgsStatement *statement, PlannerInfo *root, List *rels)
{
	double		ours = 0;
	double		stock = 0;
	ListCell   *cell;

	foreach(cell, rels)
	{
		const RelOptInfo *rel = lfirst(cell);
		PlannerInfo *source = source_of(root, rel);

		ours += rel->rows;
		stock += rel->rows / (source ? pgs_growth_of(statement, source) : 1);
	}
	return stock > 0 ? ours / stock : 1;
}

static double
growth_of_level(const PgsLevel *level)
{
	PlannerInfo *root = level->root;
	const PgsSubplan *whole = pgs_find_subplan(level, PGS_ALL(level));
	const Const *limit = (Const *) root->parse->limitCount;
	List	   *groups = pgs_grouping_expressions(root);
	double		ours;
	double		stock;

	if (whole == NULL)
		return 1;
	ours = whole->rows;
	stock = whole->stock_rows;
	if (groups != NIL)
	{
		ours = level->groups > 0 ? level->groups : estimate_num_groups(root, groups, ours, NULL, NULL);
		stock = pgs_stock_groups(level, groups, stock);
	}
	if (limit && IsA(limit, Const) && !limit->constisnull)
	{
		ours = Min(ours, DatumGetInt64(limit->constvalue));
		stock = Min(stock, DatumGetInt64(limit->constvalue));
	}
	return Max(ours, 1) / Max(stock, 1);
}

double
pgs_growth_of(const PgsStatement *statement, PlannerInfo *root)
{
	List	   *scans = NIL;
	ListCell   *cell;

	check_stack_depth();
	if (root->parse->hasAggs && root->parse->groupClause == NIL)
		return 1;
	foreach(cell, statement->levels)
	{
		const PgsLevel *level = lfirst(cell);

		if (level->root == root)
			return level->injecting ? growth_of_level(level) : 1;
	}

	/* A set operation has no level, nor has a query on one sub-select, but what they read may. */
	for (int relid = 1; relid < root->simple_rel_array_size; relid++)
		if (root->simple_rel_array[relid] != NULL && !root->simple_rte_array[relid]->inh)
			scans = lappend(scans, root->simple_rel_array[relid]);
	return growth_of_scans(statement, root, scans);
}

double
pgs_stock_scan_rows(const PgsLevel *level, const PgsMember *member)
{
	if (member->rte->rtekind == RTE_RELATION || member->leaves == NIL)
		return member->rel->rows;
	return clamp_row_est(member->rel->rows / growth_of_scans(level->statement, level->root, member->leaves));
}

double
pgs_stock_join_rows(const PgsLevel *level, const PgsPair *pair, double outer_rows, double inner_rows)
{
	/* The selectivity of these depends on the rows of their right side, so its cached value is not stock's. */
	bool		afresh = pair->join->jointype == JOIN_SEMI || pair->join->jointype == JOIN_ANTI;
	RelOptInfo	outer = *pair->outer;
	RelOptInfo	inner = *pair->inner;
	RelOptInfo	joinrel = *pair->joinrel;
	List	   *clauses = afresh ? list_copy(pair->clauses) : pair->clauses;
	ListCell   *cell;

	outer.rows = outer_rows;
	inner.rows = inner_rows;
	if (afresh)
	{
		foreach(cell, clauses)
		{
			RestrictInfo *copy = memcpy(palloc(sizeof(RestrictInfo)), lfirst(cell), sizeof(RestrictInfo));

			copy->outer_selec = -1;
			lfirst(cell) = copy;
		}
		swap_scan_rows(level);
	}
	set_joinrel_size_estimates(level->root, &joinrel, &outer, &inner, pair->join, clauses);
	if (afresh)
		swap_scan_rows(level);
	return joinrel.rows;
}

double
pgs_stock_groups(const PgsLevel *level, List *expressions, double rows)
{
	double		groups;

	swap_scan_rows(level);
	groups = estimate_num_groups(level->root, expressions, rows, NULL, NULL);
	swap_scan_rows(level);
	return groups;
}

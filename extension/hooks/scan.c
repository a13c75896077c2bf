/*
 * scan.c
 *		Giving scans their rows.
 */
#include "postgres.h"

#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "utils/selfuncs.h"

#include "estimate/index_paths.h"
#include "hooks/early_stop.h"
#include "hooks/group.h"
#include "hooks/scan.h"
#include "hooks/statement.h"

static set_rel_pathlist_hook_type previous_hook;

/* The processes that share a partial path's rows.  The leader helps less the more workers it has. */
static double
processes_of(const Path *path)
{
	double		leader = parallel_leader_participation ? 1 - 0.3 * path->parallel_workers : 0;

	return path->parallel_workers > 0 ? path->parallel_workers + Max(leader, 0) : 1;
}

void
pgs_resize_paths(RelOptInfo *rel)
{
	ListCell   *cell;

	foreach(cell, rel->pathlist)
	{
		Path	   *path = lfirst(cell);

		path->rows = path->param_info ? path->param_info->ppi_rows : rel->rows;
	}
	foreach(cell, rel->partial_pathlist)
	{
		Path	   *path = lfirst(cell);

		path->rows = clamp_row_est(rel->rows / processes_of(path));
	}
}

/* The planner sizes a parameterized scan from the table's statistics, not from its rows. */
static void
resize_parameterized_scans(PlannerInfo *root, RelOptInfo *rel)
{
	ListCell   *cell;

	foreach(cell, rel->ppilist)
	{
		ParamPathInfo *scan = lfirst(cell);

		scan->ppi_rows = clamp_row_est(rel->rows *
									   clauselist_selectivity(root, scan->ppi_clauses, rel->relid, JOIN_INNER, NULL));
	}
}

/* Eager aggregation sized the scan's groups from the rows that it had before. */
static void
resize_grouped_scan(PlannerInfo *root, RelOptInfo *rel)
{
#if PG_VERSION_NUM >= 190000
	RelOptInfo *grouped = rel->grouped_rel;

	if (grouped && !IS_DUMMY_REL(grouped))
		grouped->rows = grouped->agg_info->grouped_rows =
			estimate_num_groups(root, grouped->agg_info->group_exprs, rel->rows, NULL, NULL);
#endif
}

static void
after_scan_paths(PlannerInfo *root, RelOptInfo *rel, Index relid, RangeTblEntry *rte)
{
	PgsLevel   *level = pgs_enter_level(root);

	/* The paths of a partitioned table are made later, from those of its leaves. */
	if (level && level->injecting && !rte->inh && !IS_DUMMY_REL(rel) &&
		pgs_find_subplan(level, PGS_ONLY(pgs_member_of(level, rel)->index))->plan)
	{
		pgs_recost_indexes(level, rel);
		resize_parameterized_scans(root, rel);
		pgs_resize_paths(rel);
		resize_grouped_scan(root, rel);
	}
	if (level && level->injecting && level->nmembers == 1 && rel == level->members[0].rel)
	{
		pgs_cost_early_stops(level, rel);
		pgs_steer_grouping(level, rel);
	}
	if (previous_hook)
		previous_hook(root, rel, relid, rte);
}

void
pgs_scan_init(void)
{
	previous_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = after_scan_paths;
}

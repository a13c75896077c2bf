/*
 * group.c
 *		The row count of GROUP BY and DISTINCT.
 *
 * The hook runs after the planner has chosen between hashing and sorting, so
 * our figure steers what lies above the grouping, and the size of its hash
 * table.
 */
#include "postgres.h"

#include <math.h>

#include "optimizer/optimizer.h"
#include "optimizer/planner.h"

#include "describe/grouping.h"
#include "hooks/group.h"
#include "hooks/statement.h"

static create_upper_paths_hook_type previous_hook;

/* The groups among the rows that reach the grouping, or 0 if the sidecar did not count them. */
static double
estimate_groups(const PgsLevel *level, double input_rows)
{
	const PgsSubplan *scan;
	double		groups;
	double		surviving;

	if (level->answer == NULL || !level->grouped || level->answer->groups[0] < 0)
		return 0;
	scan = pgs_find_subplan(level, PGS_ONLY(level->problem->groups[0].relation));
	if (scan->plan == NULL)
		return 0;

	/* The sidecar counted before joins and unsent filters, which take rows away at random. */
	groups = Max(level->answer->groups[0], 1);
	surviving = Min(input_rows, scan->rows) / Max(scan->plan->rows, 1);
	if (surviving < 1 && !scan->plan->noisy)
		groups *= 1 - pow(1 - surviving, Max(scan->plan->rows / groups, 1));
	return clamp_row_est(Min(groups, input_rows));
}

static void
after_upper_paths(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input, RelOptInfo *output, void *extra)
{
	PgsLevel   *level = pgs_find_level(root);
	UpperRelationKind wanted;
	double		groups;

	if (level && level->injecting && pgs_grouping_clause(root->parse, &wanted) != NIL && stage == wanted &&
		!IS_OTHER_REL(output) && !IS_DUMMY_REL(input) &&
		(groups = estimate_groups(level, input->cheapest_total_path->rows)) > 0)
	{
		double		having = clauselist_selectivity(root, (List *) root->parse->havingQual, 0, JOIN_INNER, NULL);
		ListCell   *cell;

		level->groups = groups;
		foreach(cell, output->pathlist)
		{
			Path	   *path = lfirst(cell);

			/* Where the input needs no grouping its own path is reused, and is not ours to change. */
			if (path->parent != output)
				continue;
			path->rows = clamp_row_est(groups * having);
			if (IsA(path, AggPath))
				((AggPath *) path)->numGroups = groups;
		}
	}
	if (previous_hook)
		previous_hook(root, stage, input, output, extra);
}

void
pgs_group_init(void)
{
	previous_hook = create_upper_paths_hook;
	create_upper_paths_hook = after_upper_paths;
}

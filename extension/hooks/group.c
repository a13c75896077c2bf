/*
 * group.c
 *		The row count of GROUP BY and DISTINCT.
 *
 * The planner chooses between hashing and sorting before any hook sees the
 * grouping, from the distinct values that its statistics give each column.  So
 * while it does, the statistics of the grouped columns are made to give our
 * count.  Afterwards the paths get that count as their rows.
 */
#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "catalog/pg_statistic.h"
#include "optimizer/optimizer.h"
#include "optimizer/planner.h"
#include "utils/selfuncs.h"
#include "utils/syscache.h"

#include "common/settings.h"
#include "describe/grouping.h"
#include "estimate/unsent.h"
#include "hooks/group.h"
#include "hooks/statement.h"

/* A smaller error is left alone. */
#define MIN_ERROR 2.0

static create_upper_paths_hook_type previous_hook;
static get_relation_stats_hook_type previous_statistics_hook;

/* The groups among the rows that reach the grouping, or 0 if the sidecar did not count them. */
static double
estimate_groups(const PgsLevel *level, double input_rows)
{
	const PgsSubplan *scan;
	const PgsPlan *counted;
	double		groups;
	double		surviving;

	if (level->answer == NULL || !level->grouped || level->answer->groups[0] < 0)
		return 0;
	scan = pgs_find_subplan(level, PGS_ONLY(level->problem->groups[0].relation));
	counted = pgs_find_plan(level, scan->set);
	if (scan->plan == NULL || counted == NULL)
		return 0;

	/* The sidecar counted before joins and unsent filters, which take rows away at random. */
	groups = Max(level->answer->groups[0], 1);
	surviving = Min(input_rows, scan->rows) / Max(counted->rows, 1);
	if (surviving < 1 && !counted->noisy)
		groups *= 1 - pow(1 - surviving, Max(counted->rows / groups, 1));
	return clamp_row_est(Min(groups, input_rows));
}

/* While the grouping is planned, the first of its columns stands for all. */
static bool
give_statistics(PlannerInfo *root, RangeTblEntry *rte, AttrNumber attnum, VariableStatData *column)
{
	const PgsLevel *level = pgs_find_level(root);
	const PgsGroup *group = level && level->distinct_values > 0 ? &level->problem->groups[0] : NULL;
	const PgsMember *member = group ? &level->members[group->relation] : NULL;

	for (int i = 0; member && member->rte == rte && i < group->nslots; i++)
	{
		if (list_nth_int(member->attnums, group->slots[i]) != attnum)
			continue;
		column->statsTuple = SearchSysCacheCopy3(STATRELATTINH, ObjectIdGetDatum(rte->relid), Int16GetDatum(attnum), BoolGetDatum(rte->inh));
		if (column->statsTuple == NULL)
			break;
		((Form_pg_statistic) GETSTRUCT(column->statsTuple))->stadistinct = i == 0 ? level->distinct_values : 1;
		column->freefunc = heap_freetuple;
		column->acl_ok = false;
		return true;
	}
	return previous_statistics_hook && previous_statistics_hook(root, rte, attnum, column);
}

void
pgs_steer_grouping(PgsLevel *level, const RelOptInfo *input)
{
	double		groups = level->replayed || !pgsketch_inject_selectivity ? 0 : estimate_groups(level, input->rows);
	List	   *expressions = groups > 0 ? pgs_grouping_expressions(level->root) : NIL;
	double		expected = groups > 0 ? estimate_num_groups(level->root, expressions, input->rows, NULL, NULL) : 0;
	double		low = groups;
	double		high;

	if (groups == 0 || (groups < MIN_ERROR * expected && expected < MIN_ERROR * groups))
		return;

	/* The planner takes filters to remove some groups, so the number that it must be told is searched for. */
	high = Max(level->members[level->problem->groups[0].relation].rel->tuples, low);
	while (high > 1.1 * low)
	{
		level->distinct_values = sqrt(low * high);
		if (estimate_num_groups(level->root, expressions, input->rows, NULL, NULL) < groups)
			low = level->distinct_values;
		else
			high = level->distinct_values;
	}
	level->distinct_values = low;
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
		level->distinct_values = 0;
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
	previous_statistics_hook = get_relation_stats_hook;
	get_relation_stats_hook = give_statistics;
}

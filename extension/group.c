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

#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/planner.h"

#include "estimate.h"
#include "group.h"
#include "operand.h"
#include "statement.h"

static create_upper_paths_hook_type previous_hook;

/* The step that groups the rows of the join, if one does. */
static List *
grouping_clause(const Query *query, UpperRelationKind *stage)
{
	*stage = query->groupClause != NIL ? UPPERREL_GROUP_AGG : UPPERREL_DISTINCT;
	if (query->groupingSets != NIL)
		return NIL;
	if (query->groupClause != NIL)
		return query->groupClause;
	return query->hasAggs || query->havingQual || query->hasTargetSRFs ? NIL : query->distinctClause;
}

/* Returns the grouping columns, or NULL unless all are of one member. */
static PgsOperand *
grouping_columns(const PgsLevel *level, int *count)
{
	UpperRelationKind stage;
	List	   *clause = grouping_clause(level->root->parse, &stage);
	PgsOperand *columns;

	if ((*count = list_length(clause)) == 0)
		return NULL;
	columns = palloc(*count * sizeof(PgsOperand));
	for (int i = 0; i < *count; i++)
	{
		Node	   *expr = get_sortgroupclause_expr(list_nth(clause, i), level->root->processed_tlist);

		if (!pgs_as_operand(level, expr, &columns[i]) || columns[i].member != columns[0].member ||
			!pgs_equality_is_bytewise(exprCollation(expr)))
			return NULL;
	}
	return columns;
}

bool
pgs_group_is_askable(const PgsLevel *level)
{
	int			count;

	return grouping_columns(level, &count) != NULL;
}

void
pgs_describe_group(const PgsLevel *level, PgsProblem *problem)
{
	int			count;
	PgsOperand *columns = grouping_columns(level, &count);
	PgsGroup   *group;

	if (columns == NULL)
		return;
	problem->ngroups = 1;
	problem->groups = group = palloc(sizeof(PgsGroup));
	*group = (PgsGroup) {columns[0].member->index, count, palloc(count * sizeof(int))};
	for (int i = 0; i < count; i++)
		group->slots[i] = pgs_slot_of(&columns[i]).slot;
}

/* The groups among the rows that reach the grouping, or 0 if the sidecar did not count them. */
static double
estimate_groups(const PgsLevel *level, double input_rows)
{
	const PgsSubplan *scan;
	double		groups;
	double		surviving;

	if (level->answer == NULL || level->answer->ngroups == 0 || level->answer->groups[0] < 0)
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

	if (level && level->injecting && grouping_clause(root->parse, &wanted) != NIL && stage == wanted &&
		!IS_OTHER_REL(output) && !IS_DUMMY_REL(input) &&
		(groups = estimate_groups(level, input->cheapest_total_path->rows)) > 0)
	{
		double		having = clauselist_selectivity(root, (List *) root->parse->havingQual, 0, JOIN_INNER, NULL);
		ListCell   *cell;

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

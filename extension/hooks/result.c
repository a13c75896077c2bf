/*
 * result.c
 *		The finished paths of a query level.
 *
 * Two things are decided from them that our figures must not spoil: whether a
 * sub-select is hashed, and for how long a cached plan is kept.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "optimizer/planner.h"

#include "describe/plan_cache.h"
#include "estimate/stock.h"
#include "hooks/result.h"
#include "hooks/statement.h"

/* A plan that costs this much runs for many times as long as it is planned. */
#define WORTH_REPLANNING	1000.0

/* How many times stock's rows a count must be for a plan to rely on it. */
#define MUCH_LARGER			4

static create_upper_paths_hook_type previous_hook;

/* A sub-select in an expression is planned after its parent's CTEs, and before its parent has relations. */
static bool
is_sublink(const PlannerInfo *root)
{
	const PlannerInfo *parent = root->parent_root;

	return parent != NULL && parent->simple_rel_array == NULL &&
		list_length(parent->cte_plan_ids) == list_length(parent->parse->cteList);
}

/* Versions differ in how they size the table, but not by a factor of four. */
static bool
surely_fits_hash_memory(const Path *path)
{
	return 4 * path->rows * (MAXALIGN(path->pathtarget->width) + MAXALIGN(SizeofHeapTupleHeader)) <= get_hash_memory_limit();
}

/*
 * IN, NOT IN and EXISTS that cannot become joins are hashed if their rows seem
 * to fit in memory, and else read again for each outer row.  A right count must
 * not tip them over, so there the planner sees the rows that stock would give it.
 */
static void
keep_hashed(const PgsStatement *statement, PlannerInfo *root, RelOptInfo *result)
{
	double		growth = 0;
	ListCell   *cell;

	foreach(cell, result->pathlist)
	{
		Path	   *path = lfirst(cell);

		if (surely_fits_hash_memory(path))
			continue;
		if (growth == 0)
			growth = pgs_growth_of(statement, root);
		path->rows = clamp_row_est(path->rows / Max(growth, 1));
	}
}

static bool
relies_on_large_count(const PgsLevel *level)
{
	ListCell   *cell;

	foreach(cell, level->subplans)
	{
		const PgsSubplan *subplan = lfirst(cell);

		if (subplan->plan && subplan->rows > MUCH_LARGER * subplan->stock_rows)
			return true;
	}
	return false;
}

/*
 * A queue that is full now may be empty for the plan's other runs, and then
 * reading whole tables is a loss.  A transient plan is made again once another
 * write has ended, which a dear plan can afford.
 */
static void
limit_life_in_cache(const PgsLevel *level, const RelOptInfo *result)
{
	if (result->pathlist != NIL && ((Path *) linitial(result->pathlist))->total_cost >= WORTH_REPLANNING &&
		relies_on_large_count(level) && pgs_plan_is_cached(level))
		level->root->glob->transientPlan = true;
}

static void
after_upper_paths(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input, RelOptInfo *output, void *extra)
{
	PgsStatement *statement = stage == UPPERREL_FINAL ? pgs_current_statement() : NULL;

	if (statement && statement->levels != NIL)
	{
		PgsLevel   *level = pgs_find_level(root);

		if (is_sublink(root))
			keep_hashed(statement, root, output);
		if (level && level->injecting)
			limit_life_in_cache(level, output);
	}
	if (previous_hook)
		previous_hook(root, stage, input, output, extra);
}

void
pgs_result_init(void)
{
	previous_hook = create_upper_paths_hook;
	create_upper_paths_hook = after_upper_paths;
}

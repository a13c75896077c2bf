/*
 * join_rows.c
 *		The row count of each join, and of the joins of its partitions.
 */
#include "postgres.h"

#include "optimizer/cost.h"
#include "optimizer/optimizer.h"

#include "common/compat.h"
#include "estimate/estimate.h"
#include "estimate/join_rows.h"

PgsSubplan *
pgs_subplan_of(const PgsLevel *level, const RelOptInfo *rel)
{
	return pgs_find_subplan(level, pgs_set_of(level, rel->relids));
}

/* pg_hint_plan applies a Rows hint between sizing a join and costing it. */
static bool
is_hinted(const PgsLevel *level, RelOptInfo *joinrel, RelOptInfo *outer, RelOptInfo *inner,
		  SpecialJoinInfo *join, List *clauses)
{
	RelOptInfo	unhinted;
	ListCell   *cell;

	if (!level->hintable)
		return false;
	foreach(cell, level->subplans)
	{
		PgsSubplan *part = lfirst(cell);

		if (part->overruled && PGS_WITHIN(part->set, pgs_set_of(level, joinrel->relids)))
			return true;
	}
	unhinted = *joinrel;
	set_joinrel_size_estimates(level->root, &unhinted, outer, inner, join, clauses);
	return unhinted.rows != joinrel->rows;
}

/* How much of PostgreSQL's figure for a join is owed to our corrections of this input. */
static double
input_correction(const PgsLevel *level, const RelOptInfo *input, const SpecialJoinInfo *join)
{
	const PgsSubplan *subplan = pgs_subplan_of(level, input);

	if (subplan == NULL || join->jointype == JOIN_FULL ||
		(join->jointype != JOIN_INNER && bms_overlap(input->relids, join->min_righthand)))
		return 1;
	return subplan->correction;
}

static bool
adopt_rows(const PgsLevel *level, RelOptInfo *joinrel, const PgsSubplan *subplan)
{
	if (!level->injecting || subplan->overruled ||
		(subplan->plan == NULL && subplan->correction == 1 && subplan->rows == subplan->postgres_rows))
		return false;
	joinrel->rows = subplan->rows;
	return true;
}

static bool
size_whole_join(PgsLevel *level, RelOptInfo *joinrel, RelOptInfo *outer, RelOptInfo *inner, SpecialJoinInfo *join, List *clauses)
{
	PgsSubplan *subplan = pgs_subplan_of(level, joinrel);

	if (pgs_needs_estimate(level, subplan))
	{
		bool		hinted = is_hinted(level, joinrel, outer, inner, join, clauses);

		subplan = pgs_estimate(level, pgs_set_of(level, joinrel->relids), joinrel->rows,
							   input_correction(level, outer, join) *
							   input_correction(level, inner, join));
		if (hinted)
		{
			subplan->overruled = true;
			subplan->plan = NULL;
			subplan->rows = joinrel->rows;
		}
	}
	return adopt_rows(level, joinrel, subplan);
}

/*
 * Gives a join of partitions its share of the whole join's rows.  The table
 * that has the fewest partitions left decides: each of those takes part in a
 * join, so their shares add up to the whole.
 */
static bool
size_partition_join(const PgsLevel *level, RelOptInfo *joinrel)
{
	const PgsSubplan *whole = pgs_find_subplan(level, pgs_set_of(level, joinrel->top_parent_relids));
	int			fewest = PG_INT32_MAX;
	double		share = 1;
	int			relid = -1;

	if (whole == NULL || whole->plan == NULL || !level->injecting)
		return false;
	while ((relid = bms_next_member(joinrel->relids, relid)) >= 0)
	{
		RelOptInfo *partition = level->root->simple_rel_array[relid];
		PgsMember  *member = partition ? pgs_member_of(level, partition) : NULL;

		if (member && list_length(member->leaves) < fewest && !IS_DUMMY_REL(partition))
		{
			fewest = list_length(member->leaves);
			share = partition->rows / Max(member->rel->rows, 1);
		}
	}
	joinrel->rows = clamp_row_est(whole->rows * share);
	return true;
}

/*
 * Grouping below a join removes the very skew that our figure is owed to, so
 * PostgreSQL's stands.  It only cannot pass the rows of the ungrouped join.
 */
static void
bound_grouped_join(const PgsLevel *level, RelOptInfo *joinrel)
{
	const PgsSubplan *ungrouped = IS_OTHER_REL(joinrel) ? NULL : pgs_subplan_of(level, joinrel);

	if (level->injecting && ungrouped && ungrouped->plan)
		joinrel->rows = Min(joinrel->rows, ungrouped->rows);
}

bool
pgs_size_join(PgsLevel *level, RelOptInfo *joinrel, RelOptInfo *outer, RelOptInfo *inner,
			  SpecialJoinInfo *join, List *clauses)
{
	if (pgs_is_grouped(joinrel))
	{
		bound_grouped_join(level, joinrel);
		return false;
	}
	if (IS_OTHER_REL(joinrel))
		return size_partition_join(level, joinrel);
	return size_whole_join(level, joinrel, outer, inner, join, clauses);
}

bool
pgs_size_join_alone(PgsLevel *level, RelOptInfo *joinrel)
{
	PgsSubplan *subplan = pgs_subplan_of(level, joinrel);

	if (subplan == NULL)
		subplan = pgs_estimate(level, pgs_set_of(level, joinrel->relids), joinrel->rows, 0);
	return adopt_rows(level, joinrel, subplan);
}

/*
 * join_rows.c
 *		The row count of each join, and of the joins of its partitions.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/selfuncs.h"

#include "common/compat.h"
#include "estimate/estimate.h"
#include "estimate/join_rows.h"
#include "estimate/stock.h"

PgsSubplan *
pgs_subplan_of(const PgsLevel *level, const RelOptInfo *rel)
{
	return pgs_find_subplan(level, pgs_set_of(level, rel->relids));
}

/* pg_hint_plan applies a Rows hint between sizing a join and costing it. */
static bool
is_hinted(const PgsLevel *level, const PgsPair *pair)
{
	RelOptInfo	unhinted;
	ListCell   *cell;

	if (!level->hintable)
		return false;
	foreach(cell, level->subplans)
	{
		PgsSubplan *part = lfirst(cell);

		if (part->overruled && PGS_WITHIN(part->set, pgs_set_of(level, pair->joinrel->relids)))
			return true;
	}
	unhinted = *pair->joinrel;
	set_joinrel_size_estimates(level->root, &unhinted, pair->outer, pair->inner, pair->join, pair->clauses);
	return unhinted.rows != pair->joinrel->rows;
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
	if (!level->injecting || subplan->overruled)
		return false;

	/* A join of one row is costed afresh for the order of its inputs, one of which may be empty. */
	if (subplan->plan == NULL && subplan->correction == 1 && subplan->rows == subplan->postgres_rows &&
		(subplan->rows > 1 || level->replayed))
		return false;
	joinrel->rows = subplan->rows;
	return true;
}

static double
stock_rows_of(const PgsLevel *level, const RelOptInfo *rel)
{
	const PgsSubplan *subplan = pgs_subplan_of(level, rel);

	return subplan ? subplan->stock_rows : rel->rows;
}

static double
distinct_values(PlannerInfo *root, Node *key)
{
	VariableStatData statistics;
	bool		is_default;
	double		values;

	examine_variable(root, key, 0, &statistics);
	values = get_variable_numdistinct(&statistics, &is_default);
	ReleaseVariableStats(statistics);
	return values;
}

/*
 * PostgreSQL divides a join by the distinct keys of whole tables, as if the
 * keys that each side has left were picked at random.  Returns how many times
 * larger the join is if both sides have picked the same keys.
 */
static double
growth_if_keys_coincide(const PgsLevel *level, const PgsPair *pair)
{
	double		growth = 1;
	ListCell   *cell;

	foreach(cell, pair->clauses)
	{
		const RestrictInfo *clause = lfirst_node(RestrictInfo, cell);
		bool		outer_first = bms_is_subset(clause->left_relids, pair->outer->relids);
		double		left;
		double		right;

		if (!clause->can_join || clause->mergeopfamilies == NIL ||
			PGS_WITHIN(pgs_set_of(level, clause->clause_relids), level->answered))
			continue;
		left = distinct_values(level->root, get_leftop(clause->clause));
		right = distinct_values(level->root, get_rightop(clause->clause));
		growth = Max(growth, Max(left, right) / Max(Min(left, (outer_first ? pair->outer : pair->inner)->rows),
													Min(right, (outer_first ? pair->inner : pair->outer)->rows)));
	}
	return growth;
}

/*
 * Stock's figure for a join that we cannot count may be right through two errors
 * that cancel, as when a sub-select has few groups and the other side's filter
 * picks just those.  Our count of one side overrides it only as far as it must.
 */
static void
keep_cancelling_errors(const PgsLevel *level, const PgsPair *pair, PgsSubplan *subplan)
{
	double		most = Min(subplan->stock_rows, Max(pair->outer->rows, pair->inner->rows));
	double		growth;

	if (subplan->rows >= most || (pair->join->jointype != JOIN_INNER && pair->join->jointype != JOIN_SEMI))
		return;
	growth = growth_if_keys_coincide(level, pair);
	/* The rows were rounded, and may have been up to a half more. */
	if (growth > 1)
		subplan->rows = clamp_row_est(Min(most, (subplan->rows + 0.5) * growth));
}

/* With our rows for its right side, PostgreSQL may think that an anti join keeps nothing.  That is no count. */
static void
keep_unmatched_share(const PgsLevel *level, const PgsPair *pair, PgsSubplan *subplan)
{
	const RelOptInfo *left = bms_is_subset(pair->join->min_righthand, pair->inner->relids) ? pair->outer : pair->inner;

	subplan->rows = Max(subplan->rows, clamp_row_est(left->rows * Min(subplan->stock_rows / Max(stock_rows_of(level, left), 1), 1)));
}

/* Such a join is costed afresh even with PostgreSQL's rows, for the order of its inputs. */
static bool
has_empty_scan(const PgsLevel *level, const PgsSubplan *join)
{
	for (PgsSet rest = join->set; rest != 0 && level->injecting && !level->replayed && !join->overruled; rest &= rest - 1)
	{
		const PgsSubplan *scan = pgs_find_subplan(level, PGS_ONLY(PGS_FIRST(rest)));

		if (scan->plan != NULL && scan->high < 1)
			return true;
	}
	return false;
}

static bool
size_whole_join(PgsLevel *level, const PgsPair *pair)
{
	RelOptInfo *joinrel = pair->joinrel;
	PgsSubplan *subplan = pgs_subplan_of(level, joinrel);

	if (pgs_needs_estimate(level, subplan))
	{
		bool		hinted = is_hinted(level, pair);
		double		stock_rows = !level->injecting ? joinrel->rows :
			pgs_stock_join_rows(level, pair, stock_rows_of(level, pair->outer), stock_rows_of(level, pair->inner));

		subplan = pgs_estimate(level, pgs_set_of(level, joinrel->relids), joinrel->rows, stock_rows,
							   input_correction(level, pair->outer, pair->join) *
							   input_correction(level, pair->inner, pair->join));
		if (hinted)
		{
			subplan->overruled = true;
			subplan->plan = NULL;
			subplan->rows = joinrel->rows;
		}
		else if (subplan->plan == NULL && pair->join->jointype == JOIN_ANTI && level->injecting && !level->replayed)
			keep_unmatched_share(level, pair, subplan);
		else if (subplan->plan == NULL)
			keep_cancelling_errors(level, pair, subplan);
	}
	return adopt_rows(level, joinrel, subplan) || has_empty_scan(level, subplan);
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
pgs_size_join(PgsLevel *level, const PgsPair *pair)
{
	RelOptInfo *joinrel = pair->joinrel;

	if (pgs_is_grouped(joinrel))
	{
		bound_grouped_join(level, joinrel);
		return false;
	}
	if (IS_OTHER_REL(joinrel))
		return size_partition_join(level, joinrel);
	return size_whole_join(level, pair);
}

bool
pgs_size_join_alone(PgsLevel *level, RelOptInfo *joinrel)
{
	PgsSubplan *subplan = pgs_subplan_of(level, joinrel);

	if (subplan == NULL)
		subplan = pgs_estimate(level, pgs_set_of(level, joinrel->relids), joinrel->rows, joinrel->rows, 0);
	return adopt_rows(level, joinrel, subplan);
}

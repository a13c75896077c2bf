/*
 * join.c
 *		Giving joins their rows, and having them costed accordingly.
 *
 * No hook runs before a pair of inputs is costed, only after.  So we discard
 * what the planner has just added, and have it add that pair's paths again
 * with our figures in place.  This leaves the search to whoever owns it: the
 * standard one, GEQO or another extension.
 *
 * The planner frees a path as soon as a new one beats it, even a new one that
 * we are about to discard.  So between our calls the join holds copies, and we
 * keep the originals.
 */
#include "postgres.h"

#include "optimizer/cost.h"
#include "optimizer/geqo.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "utils/memutils.h"

#include "common/settings.h"
#include "estimate/estimate.h"
#include "estimate/selectivity.h"
#include "estimate/true_rows.h"
#include "hooks/join.h"
#include "hooks/scan.h"
#include "hooks/statement.h"

/* It lasts as long as its RelOptInfo, which under GEQO is one trial plan. */
typedef struct JoinState
{
	PgsLevel   *level;
	RelOptInfo *rel;
	bool		recost;			/* the next pair is to be costed again */
	List	   *paths;			/* the originals */
	List	   *partial_paths;
	int			nparameterizations;
	MemoryContextCallback on_reset;
} JoinState;

static set_join_pathlist_hook_type previous_pathlist_hook;
static join_search_hook_type previous_search_hook;

static JoinState *
find_state(const PgsLevel *level, const RelOptInfo *rel)
{
	return pgs_map_get(level->join_states, (uintptr_t) rel);
}

static void
forget_state(void *arg)
{
	JoinState  *state = arg;

	pgs_map_remove(state->level->join_states, (uintptr_t) state->rel);
}

static JoinState *
make_state(PgsLevel *level, RelOptInfo *rel)
{
	MemoryContext context = GetMemoryChunkContext(rel);
	JoinState  *state = MemoryContextAllocZero(context, sizeof(JoinState));

	state->level = level;
	state->rel = rel;
	pgs_map_put(level->join_states, (uintptr_t) rel, state);
	if (context != level->context)
	{
		state->on_reset = (MemoryContextCallback) {.func = forget_state, .arg = state};
		MemoryContextRegisterResetCallback(context, &state->on_reset);
	}
	return state;
}

static PgsSubplan *
subplan_of(const PgsLevel *level, const RelOptInfo *rel)
{
	return pgs_find_subplan(level, pgs_set_of(level, rel->relids));
}

/* pg_hint_plan applies a Rows hint between sizing a join and costing it. */
static bool
is_hinted(const PgsLevel *level, RelOptInfo *joinrel, RelOptInfo *outer, RelOptInfo *inner,
		  const JoinPathExtraData *extra)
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
	set_joinrel_size_estimates(level->root, &unhinted, outer, inner, extra->sjinfo, extra->restrictlist);
	return unhinted.rows != joinrel->rows;
}

/* How much of PostgreSQL's figure for a join is owed to our corrections of this input. */
static double
input_correction(const PgsLevel *level, const RelOptInfo *input, const SpecialJoinInfo *join)
{
	const PgsSubplan *subplan = subplan_of(level, input);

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

/* Sets a join's rows, and returns false if it keeps PostgreSQL's. */
static bool
size_join(PgsLevel *level, RelOptInfo *joinrel, RelOptInfo *outer, RelOptInfo *inner, const JoinPathExtraData *extra)
{
	PgsSubplan *subplan = subplan_of(level, joinrel);

	if (pgs_needs_estimate(level, subplan))
	{
		bool		hinted = is_hinted(level, joinrel, outer, inner, extra);

		subplan = pgs_estimate(level, pgs_set_of(level, joinrel->relids), joinrel->rows,
							   input_correction(level, outer, extra->sjinfo) *
							   input_correction(level, inner, extra->sjinfo));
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

/* 0 for a path that another extension has made, which we cannot copy. */
static Size
size_of_path(const Path *path)
{
	switch (nodeTag(path))
	{
		case T_NestPath:
			return sizeof(NestPath);
		case T_MergePath:
			return sizeof(MergePath);
		case T_HashPath:
			return sizeof(HashPath);
		default:
			return 0;
	}
}

static bool
can_copy(List *paths)
{
	ListCell   *cell;

	foreach(cell, paths)
		if (size_of_path(lfirst(cell)) == 0)
			return false;
	return true;
}

static List *
copy_paths(List *paths)
{
	List	   *copies = list_copy(paths);
	ListCell   *cell;

	foreach(cell, copies)
	{
		Size		size = size_of_path(lfirst(cell));

		lfirst(cell) = memcpy(palloc(size), lfirst(cell), size);
	}
	return copies;
}

static void
recost_pair(JoinState *state, RelOptInfo *outer, RelOptInfo *inner, JoinType type, JoinPathExtraData *extra)
{
	RelOptInfo *joinrel = state->rel;
	List	   *saved = NIL;

	list_free_deep(joinrel->pathlist);
	list_free_deep(joinrel->partial_pathlist);
	joinrel->pathlist = state->paths;
	joinrel->partial_pathlist = state->partial_paths;
	joinrel->ppilist = list_truncate(joinrel->ppilist, state->nparameterizations);

	if (pgsketch_inject_selectivity)
		saved = pgs_impose_selectivity(joinrel, outer, inner, type, extra);
	state->level->recosting = true;
	add_paths_to_joinrel(state->level->root, joinrel, outer, inner, type, extra->sjinfo, extra->restrictlist);
	state->level->recosting = false;
	pgs_restore_selectivity(saved);

	state->recost = pgsketch_inject_selectivity && can_copy(joinrel->pathlist) && can_copy(joinrel->partial_pathlist);
	if (state->recost)
	{
		state->paths = joinrel->pathlist;
		state->partial_paths = joinrel->partial_pathlist;
		state->nparameterizations = list_length(joinrel->ppilist);
		joinrel->pathlist = copy_paths(state->paths);
		joinrel->partial_pathlist = copy_paths(state->partial_paths);
	}
}

static void
after_pair_paths(PlannerInfo *root, RelOptInfo *joinrel, RelOptInfo *outer, RelOptInfo *inner,
				 JoinType type, JoinPathExtraData *extra)
{
	PgsLevel   *level = pgs_find_level(root);

	if (level && !level->recosting && !IS_DUMMY_REL(joinrel))
	{
		JoinState  *state = find_state(level, joinrel);

		if (state == NULL)
		{
			state = make_state(level, joinrel);
			state->recost = IS_OTHER_REL(joinrel) ? size_partition_join(level, joinrel) :
				size_join(level, joinrel, outer, inner, extra);
		}
		if (level->statement->counting && !IS_OTHER_REL(joinrel))
			pgs_spell_join(level, subplan_of(level, joinrel), joinrel, outer, inner, type, extra->restrictlist);

		/* A foreign data wrapper offers its path for a join only once, so we must not discard it. */
		if (state->recost && joinrel->fdwroutine == NULL)
		{
			/* Earlier hooks get their call from within. */
			recost_pair(state, outer, inner, type, extra);
			return;
		}
	}
	if (previous_pathlist_hook)
		previous_pathlist_hook(root, joinrel, outer, inner, type, extra);
}

/*
 * Before 17 the hook above is not called for a join that has a condition
 * without columns.  That is as a rule the topmost, which at least gets its
 * rows here.
 */
static RelOptInfo *
search_joins(PlannerInfo *root, int levels_needed, List *initial_rels)
{
	PgsLevel   *level = pgs_find_level(root);
	RelOptInfo *rel;

	if (previous_search_hook)
		rel = previous_search_hook(root, levels_needed, initial_rels);
	else if (enable_geqo && levels_needed >= geqo_threshold)
		rel = geqo(root, levels_needed, initial_rels);
	else
		rel = standard_join_search(root, levels_needed, initial_rels);

	if (level && !level->hintable && !IS_DUMMY_REL(rel) && find_state(level, rel) == NULL)
	{
		PgsSubplan *subplan = subplan_of(level, rel);

		if (subplan == NULL)
			subplan = pgs_estimate(level, pgs_set_of(level, rel->relids), rel->rows, 0);
		if (adopt_rows(level, rel, subplan))
			pgs_resize_paths(rel);
	}
	return rel;
}

void
pgs_join_init(void)
{
	previous_pathlist_hook = set_join_pathlist_hook;
	set_join_pathlist_hook = after_pair_paths;
	previous_search_hook = join_search_hook;
	join_search_hook = search_joins;
}

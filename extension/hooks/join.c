/*
 * join.c
 *		Giving joins their rows, and having them costed accordingly.
 *
 * From 19 on, hooks run before a join is costed, and our figures go in there.
 *
 * Before 19 a hook runs only after a pair of inputs is costed.  So we discard
 * what the planner has just added, and have it add that pair's paths again
 * with our figures in place.  This leaves the search to whoever owns it: the
 * standard one, GEQO or another extension.
 *
 * The planner frees a path as soon as a new one beats it, even a new one that
 * we are about to discard.  So between our calls the join holds copies, and we
 * keep the originals.
 */
#include "postgres.h"

#include "optimizer/geqo.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/planmain.h"
#include "utils/memutils.h"

#include "common/compat.h"
#include "common/settings.h"
#include "describe/spell.h"
#include "estimate/doubt.h"
#include "estimate/join_rows.h"
#include "estimate/loops.h"
#include "estimate/selectivity.h"
#include "hooks/early_stop.h"
#include "hooks/group.h"
#include "hooks/join.h"
#include "hooks/scan.h"
#include "hooks/statement.h"

/* It lasts as long as its RelOptInfo, which under GEQO is one trial plan. */
typedef struct JoinNotes
{
	PgsLevel   *level;
	RelOptInfo *rel;
	bool		corrected;		/* its next pair is to be costed with our figures */
#if PG_VERSION_NUM >= 190000
	List	   *imposed;		/* to undo once the pair is costed */
#else
	List	   *paths;			/* the originals */
	List	   *partial_paths;
	int			nparameterizations;
#endif
	MemoryContextCallback on_reset;
} JoinNotes;

static set_join_pathlist_hook_type previous_pathlist_hook;
static join_search_hook_type previous_search_hook;

static JoinNotes *
find_state(const PgsLevel *level, const RelOptInfo *rel)
{
	return pgs_map_get(level->join_states, (uintptr_t) rel);
}

static void
forget_state(void *arg)
{
	JoinNotes  *state = arg;

	pgs_map_remove(state->level->join_states, (uintptr_t) state->rel);
}

static JoinNotes *
make_state(PgsLevel *level, RelOptInfo *rel)
{
	MemoryContext context = GetMemoryChunkContext(rel);
	JoinNotes  *state = MemoryContextAllocZero(context, sizeof(JoinNotes));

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

/* The state of a join, which gets its rows at first sight. */
static JoinNotes *
sized_state(PgsLevel *level, const PgsPair *pair)
{
	JoinNotes  *state = find_state(level, pair->joinrel);

	if (level->recipes && !IS_OTHER_REL(pair->joinrel) && !pgs_is_grouped(pair->joinrel))
		pgs_note_join(level, pair);
	if (state == NULL)
	{
		state = make_state(level, pair->joinrel);
		state->corrected = pgs_size_join(level, pair);
	}
	return state;
}

/* Returns what pgs_restore_selectivity has to undo. */
static List *
impose_figures(const JoinNotes *state, RelOptInfo *outer, RelOptInfo *inner, JoinType type, const JoinPathExtraData *extra)
{
	List	   *saved = pgs_impose_selectivity(state->rel, outer, inner, type, extra);

	return pgs_may_be_empty(state->level, outer) ? pgs_discount_inner(saved, inner, type) : saved;
}

#if PG_VERSION_NUM >= 190000

static joinrel_setup_hook_type previous_joinrel_hook;
static join_path_setup_hook_type previous_setup_hook;

/*
 * Eager aggregation reads a join's rows before its first pair is costed.  A
 * Rows hint is applied in between, so with hints the rows wait for that pair.
 */
static void
after_join_made(PlannerInfo *root, RelOptInfo *joinrel, RelOptInfo *outer, RelOptInfo *inner,
				SpecialJoinInfo *join, List *clauses)
{
	PgsLevel   *level = pgs_find_level(root);

	if (level && !level->hintable && !IS_OTHER_REL(joinrel) && !IS_DUMMY_REL(outer) && !IS_DUMMY_REL(inner))
		sized_state(level, &(PgsPair) {joinrel, outer, inner, join, clauses});
	if (previous_joinrel_hook)
		previous_joinrel_hook(root, joinrel, outer, inner, join, clauses);
}

static void
before_pair_paths(PlannerInfo *root, RelOptInfo *joinrel, RelOptInfo *outer, RelOptInfo *inner,
				  JoinType type, JoinPathExtraData *extra)
{
	PgsLevel   *level = pgs_find_level(root);
	JoinNotes  *state = level && !level->recosting && !IS_DUMMY_REL(joinrel) ?
		sized_state(level, &(PgsPair) {joinrel, outer, inner, extra->sjinfo, extra->restrictlist}) : NULL;

	if (state && state->corrected && pgsketch_inject_selectivity)
	{
		/* The planner fills this in just after the hook, from the same cache. */
		extra->inner_unique = (type == JOIN_INNER || type == JOIN_LEFT) &&
			innerrel_is_unique(root, joinrel->relids, outer->relids, inner, type, extra->restrictlist, false);
		state->imposed = impose_figures(state, outer, inner, type, extra);
	}
	if (previous_setup_hook)
		previous_setup_hook(root, joinrel, outer, inner, type, extra);
}

static void
after_pair_paths(PlannerInfo *root, RelOptInfo *joinrel, RelOptInfo *outer, RelOptInfo *inner,
				 JoinType type, JoinPathExtraData *extra)
{
	PgsLevel   *level = pgs_find_level(root);
	JoinNotes  *state = level && !level->recosting ? find_state(level, joinrel) : NULL;

	if (previous_pathlist_hook)
		previous_pathlist_hook(root, joinrel, outer, inner, type, extra);
	if (state)
	{
		pgs_charge_loops(level, &(PgsPair) {joinrel, outer, inner, extra->sjinfo, extra->restrictlist}, type);
		pgs_restore_selectivity(state->imposed);
		state->imposed = NIL;
	}
}

#else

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
recost_pair(JoinNotes *state, RelOptInfo *outer, RelOptInfo *inner, JoinType type, JoinPathExtraData *extra)
{
	RelOptInfo *joinrel = state->rel;
	List	   *saved = NIL;

	list_free_deep(joinrel->pathlist);
	list_free_deep(joinrel->partial_pathlist);
	joinrel->pathlist = state->paths;
	joinrel->partial_pathlist = state->partial_paths;
	joinrel->ppilist = list_truncate(joinrel->ppilist, state->nparameterizations);

	if (pgsketch_inject_selectivity)
		saved = impose_figures(state, outer, inner, type, extra);
	state->level->recosting = true;
	add_paths_to_joinrel(state->level->root, joinrel, outer, inner, type, extra->sjinfo, extra->restrictlist);
	state->level->recosting = false;
	pgs_charge_loops(state->level, &(PgsPair) {joinrel, outer, inner, extra->sjinfo, extra->restrictlist}, type);
	pgs_restore_selectivity(saved);

	state->corrected = pgsketch_inject_selectivity && can_copy(joinrel->pathlist) && can_copy(joinrel->partial_pathlist);
	if (state->corrected)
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
		JoinNotes  *state = sized_state(level, &(PgsPair) {joinrel, outer, inner, extra->sjinfo, extra->restrictlist});

		/* A foreign data wrapper offers its path for a join only once, so we must not discard it. */
		if (state->corrected && joinrel->fdwroutine == NULL)
		{
			/* Earlier hooks get their call from within. */
			recost_pair(state, outer, inner, type, extra);
			return;
		}
		pgs_charge_loops(level, &(PgsPair) {joinrel, outer, inner, extra->sjinfo, extra->restrictlist}, type);
	}
	if (previous_pathlist_hook)
		previous_pathlist_hook(root, joinrel, outer, inner, type, extra);
}

#endif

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

	if (level && !level->hintable && !IS_DUMMY_REL(rel) && find_state(level, rel) == NULL &&
		pgs_size_join_alone(level, rel))
		pgs_resize_paths(rel);
	if (level && level->injecting && pgs_set_of(level, rel->relids) == PGS_ALL(level))
	{
		pgs_cost_early_stops(level, rel);
		pgs_steer_grouping(level, rel);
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
#if PG_VERSION_NUM >= 190000
	previous_joinrel_hook = joinrel_setup_hook;
	joinrel_setup_hook = after_join_made;
	previous_setup_hook = join_path_setup_hook;
	join_path_setup_hook = before_pair_paths;
#endif
}

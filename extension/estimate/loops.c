/*
 * loops.c
 *		Charging nested loops that read all of one side for each row of the other.
 *
 * With one row on a side, such a loop is cheaper than a hash join by a hair.
 * With a few thousand on each it takes seconds.  So it pays for the chance that
 * the count does not hold, up to a limit: a plan that tolerates more rows wins
 * only where it costs little extra.
 */
#include "postgres.h"

#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"

#include "common/compat.h"
#include "common/settings.h"
#include "estimate/doubt.h"
#include "estimate/loops.h"

/* How many times more pairs of rows there may be before a loop is charged. */
#define MIN_GROWTH	4

/* The chance that a count does not hold, and the most that a loop pays, as a share of its cost. */
#define RISK		0.25
#define MAX_CHARGE	0.5

/* The rows that a loop over a pair of inputs would have to cope with. */
typedef struct Exposure
{
	double		outer_rows;
	double		inner_rows;
} Exposure;

static double
rows_to_tolerate(const PgsLevel *level, const RelOptInfo *rel)
{
	const PgsSubplan *subplan = pgs_find_subplan(level, pgs_set_of(level, IS_OTHER_REL(rel) ? rel->top_parent_relids : rel->relids));

	return subplan ? rel->rows * pgs_rows_to_tolerate(level, subplan) / Max(subplan->rows, 1) : rel->rows;
}

static bool
is_rescanning_loop(const Path *path, const PgsPair *pair, JoinType type)
{
	const JoinPath *join = (const JoinPath *) path;

	return IsA(path, NestPath) && join->outerjoinpath->parent == pair->outer && join->innerjoinpath->parent == pair->inner &&
		join->jointype == (type == JOIN_UNIQUE_OUTER || type == JOIN_UNIQUE_INNER ? JOIN_INNER : type) &&
		!bms_overlap(PATH_REQ_OUTER(join->innerjoinpath), pair->outer->relids);
}

static void
charge(Path *loop, const PgsPair *pair, Exposure exposure)
{
	const Path *inner = ((JoinPath *) loop)->innerjoinpath;
	double		more_loops = exposure.outer_rows - pair->outer->rows;
	double		more_pairs = exposure.outer_rows * exposure.inner_rows - pair->outer->rows * pair->inner->rows;
	Cost		rescan = IsA(inner, MaterialPath) ? 0 : inner->total_cost;
	Cost		at_worst = more_loops * rescan + more_pairs * (cpu_tuple_cost + cpu_operator_cost);

	loop->total_cost += Min(RISK * at_worst, MAX_CHARGE * loop->total_cost);
}

/* Takes the pair's loops out of a list of paths, and returns them charged. */
static List *
take_loops(List **paths, const PgsPair *pair, JoinType type, Exposure exposure)
{
	List	   *loops = NIL;
	ListCell   *cell;

	foreach(cell, *paths)
	{
		if (!is_rescanning_loop(lfirst(cell), pair, type))
			continue;
		charge(lfirst(cell), pair, exposure);
		loops = lappend(loops, lfirst(cell));
		*paths = foreach_delete_current(*paths, cell);
	}
	return loops;
}

static void
add_other_paths(PgsLevel *level, const PgsPair *pair, JoinType type)
{
	PgsLoopSwitch before = pgs_forbid_loops(pair->joinrel);

	PG_TRY();
	{
		level->recosting = true;
		add_paths_to_joinrel(level->root, pair->joinrel, pair->outer, pair->inner, type, pair->join, pair->clauses);
		level->recosting = false;
	}
	PG_FINALLY();
	{
		pgs_restore_loops(pair->joinrel, before);
	}
	PG_END_TRY();
}

void
pgs_charge_loops(PgsLevel *level, const PgsPair *pair, JoinType type)
{
	Exposure	exposure;
	List	   *loops;
	List	   *partial_loops;
	ListCell   *cell;

	if (!level->injecting || level->replayed || !pgsketch_inject_selectivity || pair->joinrel->fdwroutine != NULL)
		return;
	exposure = (Exposure) {rows_to_tolerate(level, pair->outer), rows_to_tolerate(level, pair->inner)};
	if (exposure.outer_rows <= 1 || exposure.inner_rows <= 1 ||
		exposure.outer_rows * exposure.inner_rows < MIN_GROWTH * pair->outer->rows * pair->inner->rows)
		return;

	loops = take_loops(&pair->joinrel->pathlist, pair, type, exposure);
	partial_loops = take_loops(&pair->joinrel->partial_pathlist, pair, type, exposure);
	if (loops != NIL || partial_loops != NIL)
		add_other_paths(level, pair, type);
	foreach(cell, loops)
		add_path(pair->joinrel, lfirst(cell));
	foreach(cell, partial_loops)
		add_partial_path(pair->joinrel, lfirst(cell));
}

/*
 * selectivity.c
 *		Making a join's clauses agree with its rows while it is costed.
 *
 * Hash and merge joins are charged for each pair of rows that matches, and the
 * planner counts those from the selectivity cached in the join's clauses, not
 * from the join's rows.  With rows alone, a join that explodes looks as cheap
 * as before.  Nested loops have the same blind spot in their index probes.
 * One clause or path serves many joins, so each change is undone at once.
 */
#include "postgres.h"

#include <math.h>

#include "common/compat.h"
#include "estimate/selectivity.h"

/*
 * The most by which an index probe is made dearer.  Where a probe finds many
 * times the average, a few hot keys are the cause, and their rows come from
 * cache.  Charging in full drives such joins to slower plans.
 */
#define MAX_PROBE_GROWTH 3.0

/* The share of its cost that is charged for an input that may never run.  It is meant to break ties. */
#define SKIPPABLE_SHARE 0.9

typedef struct Saved
{
	double	   *place;
	double		value;
} Saved;

static List *
change(List *saved, double *place, double value)
{
	Saved	   *entry = palloc(sizeof(Saved));

	*entry = (Saved) {place, *place};
	*place = value;
	return lcons(entry, saved);
}

/* A clause caches the share of pairs that match, and the share of outer rows that find a match. */
typedef enum Cache
{
	PAIRS,
	OUTER_ROWS
} Cache;

static Selectivity *
cache_of(RestrictInfo *clause, Cache cache)
{
	return cache == PAIRS ? &clause->norm_selec : &clause->outer_selec;
}

/* A cache is negative while it is empty, and above 1 in a clause that is redundant. */
static double
cached(RestrictInfo *clause, Cache cache)
{
	double		value = *cache_of(clause, cache);

	return value < 0 || value > 1 ? 1 : Max(value, 1e-12);
}

static double
product_of(List *clauses, Cache cache)
{
	double		product = 1;
	ListCell   *cell;

	foreach(cell, clauses)
		product *= cached(lfirst(cell), cache);
	return product;
}

static bool
is_key(const RestrictInfo *clause)
{
	return clause->can_join && clause->norm_selec <= 1 &&
		(clause->mergeopfamilies != NIL || OidIsValid(clause->hashjoinoperator));
}

/* Scales the equalities among the clauses alike, so that all together have the given selectivity. */
static List *
impose(List *saved, List *clauses, Cache cache, double selectivity)
{
	int			nkeys = 0;
	double		scale;
	ListCell   *cell;

	foreach(cell, clauses)
		nkeys += is_key(lfirst(cell));
	if (nkeys == 0)
		return saved;
	scale = pow(Max(selectivity, 0) / Max(product_of(clauses, cache), 1e-200), 1.0 / nkeys);

	foreach(cell, clauses)
		if (is_key(lfirst(cell)))
			saved = change(saved, cache_of(lfirst(cell), cache), Min(cached(lfirst(cell), cache) * scale, 1));
	return saved;
}

/* The planner expects a probe to find an average key's rows, however many the join has. */
static List *
grow_probes(const RelOptInfo *outer, const RelOptInfo *inner, double rows_per_probe)
{
	List	   *saved = NIL;
	ListCell   *cell;

	foreach(cell, inner->cheapest_parameterized_paths)
	{
		Path	   *path = lfirst(cell);
		double		growth = Min(rows_per_probe / Max(path->rows, 1), MAX_PROBE_GROWTH);

		if (path->param_info == NULL || !bms_is_subset(PATH_REQ_OUTER(path), outer->relids) || growth <= 1)
			continue;
		saved = change(saved, &path->rows, path->rows * growth);
		saved = change(saved, &path->total_cost, path->startup_cost + (path->total_cost - path->startup_cost) * growth);
	}
	return saved;
}

List *
pgs_discount_inner(List *saved, const RelOptInfo *inner, JoinType type)
{
	ListCell   *cell;

	if (type != JOIN_INNER && type != JOIN_LEFT && type != JOIN_SEMI && type != JOIN_ANTI && type != JOIN_UNIQUE_OUTER)
		return saved;
	foreach(cell, inner->pathlist)
	{
		Path	   *path = lfirst(cell);

		saved = change(saved, &path->startup_cost, path->startup_cost * SKIPPABLE_SHARE);
		saved = change(saved, &path->total_cost, path->total_cost * SKIPPABLE_SHARE);
	}
	return saved;
}

/* Does a filter come between an outer join's matches and its rows? */
static bool
is_filtered_afterwards(const RelOptInfo *joinrel, List *clauses)
{
	ListCell   *cell;

	foreach(cell, clauses)
		if (RINFO_IS_PUSHED_DOWN(lfirst_node(RestrictInfo, cell), joinrel->relids))
			return true;
	return false;
}

static double
input_rows(const RelOptInfo *rel, bool made_unique)
{
	return Max(made_unique ? pgs_unique_rows(rel) : rel->rows, 1);
}

List *
pgs_impose_selectivity(const RelOptInfo *joinrel, const RelOptInfo *outer, const RelOptInfo *inner,
					   JoinType type, const JoinPathExtraData *extra)
{
	List	   *clauses = extra->restrictlist;
	double		outer_rows = input_rows(outer, type == JOIN_UNIQUE_OUTER);
	double		inner_rows = input_rows(inner, type == JOIN_UNIQUE_INNER);
	double		pairs = joinrel->rows / (outer_rows * inner_rows);
	List	   *saved = NIL;

	if (IS_OUTER_JOIN(type) && is_filtered_afterwards(joinrel, clauses))
		return NIL;
	if ((type == JOIN_INNER || type == JOIN_LEFT) && !extra->inner_unique)
		saved = grow_probes(outer, inner, joinrel->rows / outer_rows);

	switch (type)
	{
		case JOIN_INNER:
		case JOIN_UNIQUE_OUTER:
		case JOIN_UNIQUE_INNER:
			return impose(saved, clauses, PAIRS, pairs);
		case JOIN_LEFT:
		case JOIN_RIGHT:
		case JOIN_FULL:
			/* Unless the join multiplies rows, they may be unmatched ones and give only a bound. */
			if (joinrel->rows <= (type == JOIN_RIGHT ? 0 : outer_rows) + (type == JOIN_LEFT ? 0 : inner_rows))
				pairs = Min(pairs, product_of(clauses, PAIRS));
			return impose(saved, clauses, PAIRS, pairs);
		case JOIN_SEMI:
			return impose(saved, clauses, OUTER_ROWS, joinrel->rows / outer_rows);
		case JOIN_ANTI:
			return impose(saved, clauses, OUTER_ROWS, 1 - joinrel->rows / outer_rows);
		default:
			return NIL;
	}
}

void
pgs_restore_selectivity(List *saved)
{
	ListCell   *cell;

	foreach(cell, saved)
		*((Saved *) lfirst(cell))->place = ((Saved *) lfirst(cell))->value;
	list_free_deep(saved);
}

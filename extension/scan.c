/*
 * scan.c
 *		Giving scans their rows.
 */
#include "postgres.h"

#include "optimizer/optimizer.h"
#include "optimizer/paths.h"

#include "compat.h"
#include "estimate.h"
#include "recount.h"
#include "scan.h"
#include "statement.h"

static set_rel_pathlist_hook_type previous_hook;

/* A partitioned table often has no statistics of its own, so its leaves are consulted. */
static double
unsent_selectivity_in(PlannerInfo *root, const PgsMember *member, RelOptInfo *leaf)
{
	List	   *clauses = member->unsent;

	if (clauses != NIL && leaf != member->rel)
		clauses = pgs_translate_to_leaf(root, clauses, leaf, member->rel);
	return clauselist_selectivity(root, clauses, 0, JOIN_INNER, NULL);
}

/* Sets member->unsent_selectivity, and returns each leaf's share of the member's rows. */
static double *
weigh_leaves(const PgsLevel *level, PgsMember *member, const PgsRelationAnswer *answer)
{
	int			nleaves = list_length(member->leaves);
	double	   *shares = palloc(nleaves * sizeof(double));
	double		counted = 0;
	double		before = 0;
	double		after = 0;

	for (int i = 0; i < answer->nleaves; i++)
		counted += answer->leaf_rows[i];
	for (int i = 0; i < nleaves; i++)
	{
		RelOptInfo *leaf = list_nth(member->leaves, i);
		double		rows = counted > 0 ? answer->leaf_rows[i] : leaf->rows;

		shares[i] = rows * unsent_selectivity_in(level->root, member, leaf);
		before += rows;
		after += shares[i];
	}
	for (int i = 0; i < nleaves; i++)
		shares[i] = after > 0 ? shares[i] / after : 1.0 / nleaves;
	member->unsent_selectivity = before > 0 ? after / before : 1;
	return shares;
}

static RelOptInfo *
parent_of(PlannerInfo *root, const RelOptInfo *rel)
{
	return IS_OTHER_REL(rel) ? root->simple_rel_array[root->append_rel_array[rel->relid]->parent_relid] : NULL;
}

/* Spreads a member's rows over its leaves, and sums them up through every level of partitioning. */
static void
set_rows(PlannerInfo *root, const PgsMember *member, const double *shares, double rows)
{
	ListCell   *cell;

	foreach(cell, member->leaves)
		for (RelOptInfo *rel = lfirst(cell); rel != NULL; rel = parent_of(root, rel))
			rel->rows = 0;

	foreach(cell, member->leaves)
	{
		double		leaf_rows = clamp_row_est(rows * shares[foreach_current_index(cell)]);

		for (RelOptInfo *rel = lfirst(cell); rel != NULL; rel = parent_of(root, rel))
		{
			rel->rows += leaf_rows;
			rel->tuples = Max(rel->tuples, rel->rows);
		}
	}
}

void
pgs_size_scan(PgsLevel *level, PgsMember *member, const PgsRelationAnswer *answer)
{
	PgsSet		set = PGS_ONLY(member->index);
	double	   *shares = (level->answered & set) ? weigh_leaves(level, member, answer) : NULL;
	PgsSubplan *subplan = pgs_estimate(level, set, member->rel->rows, 1);

	if (subplan->plan && level->injecting)
		set_rows(level->root, member, shares, subplan->rows);
	if (level->statement->counting)
		pgs_spell_scan(level, member, subplan);
}

/* The processes that share a partial path's rows.  The leader helps less the more workers it has. */
static double
processes_of(const Path *path)
{
	double		leader = parallel_leader_participation ? 1 - 0.3 * path->parallel_workers : 0;

	return path->parallel_workers > 0 ? path->parallel_workers + Max(leader, 0) : 1;
}

void
pgs_resize_paths(RelOptInfo *rel)
{
	ListCell   *cell;

	foreach(cell, rel->pathlist)
	{
		Path	   *path = lfirst(cell);

		path->rows = path->param_info ? path->param_info->ppi_rows : rel->rows;
	}
	foreach(cell, rel->partial_pathlist)
	{
		Path	   *path = lfirst(cell);

		path->rows = clamp_row_est(rel->rows / processes_of(path));
	}
}

/* The planner sizes a parameterized scan from the table's statistics, not from its rows. */
static void
resize_parameterized_scans(PlannerInfo *root, RelOptInfo *rel)
{
	ListCell   *cell;

	foreach(cell, rel->ppilist)
	{
		ParamPathInfo *scan = lfirst(cell);

		scan->ppi_rows = clamp_row_est(rel->rows *
									   clauselist_selectivity(root, scan->ppi_clauses, rel->relid, JOIN_INNER, NULL));
	}
}

static void
after_scan_paths(PlannerInfo *root, RelOptInfo *rel, Index relid, RangeTblEntry *rte)
{
	PgsLevel   *level = pgs_enter_level(root);

	/* The paths of a partitioned table are made later, from those of its leaves. */
	if (level && level->injecting && !rte->inh && !IS_DUMMY_REL(rel) &&
		pgs_find_subplan(level, PGS_ONLY(pgs_member_of(level, rel)->index))->plan)
	{
		resize_parameterized_scans(root, rel);
		pgs_resize_paths(rel);
	}
	if (previous_hook)
		previous_hook(root, rel, relid, rte);
}

void
pgs_scan_init(void)
{
	previous_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = after_scan_paths;
}

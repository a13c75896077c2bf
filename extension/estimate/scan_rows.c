/*
 * scan_rows.c
 *		The row count of each scan, and of its partitions.
 */
#include "postgres.h"

#include "optimizer/optimizer.h"

#include "common/compat.h"
#include "estimate/estimate.h"
#include "estimate/scan_rows.h"
#include "estimate/unsent.h"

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
	bool		guessing = answer != NULL && !(level->listed & PGS_ONLY(member->index));
	double		counted = 0;
	double		before = 0;
	double		after = 0;

	for (int i = 0; answer != NULL && i < answer->nleaves; i++)
		counted += answer->leaf_rows[i];
	for (int i = 0; i < nleaves; i++)
	{
		RelOptInfo *leaf = list_nth(member->leaves, i);
		double		rows = counted > 0 ? answer->leaf_rows[i] : leaf->rows;

		shares[i] = rows * (guessing ? unsent_selectivity_in(level->root, member, leaf) : 1);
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
pgs_size_scan(PgsLevel *level, PgsMember *member)
{
	PgsSet		set = PGS_ONLY(member->index);
	const PgsPlan *counted = pgs_find_plan(level, set);
	double	   *shares = weigh_leaves(level, member, (level->answered & set) ? &level->answer->relations[member->index] : NULL);
	PgsSubplan *subplan = pgs_estimate(level, set, member->rel->rows, member->other_rows, 1);

	if (subplan->probed && counted != NULL && !(level->listed & set))
		member->unsent_selectivity = subplan->rows / Max(counted->rows, 1);
	if (subplan->plan && level->injecting)
		set_rows(level->root, member, shares, subplan->rows);
}

/*
 * early_stop.c
 *		Costing plans that stop after their first rows.
 *
 * For LIMIT, EXISTS, min, max and cursors, PostgreSQL expects a plan that needs
 * a hundredth of its rows to do a hundredth of its work.  That holds if matches
 * are spread evenly along what it reads.  But where we find many more rows than
 * PostgreSQL expects, skew is the cause, and they often lie together.
 *
 * So the sidecar is asked where they lie.  If it cannot tell, our larger count
 * is not allowed to make the plan look any quicker than it does to stock.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "utils/selfuncs.h"

#include "common/compat.h"
#include "common/settings.h"
#include "describe/baserel.h"
#include "describe/grouping.h"
#include "describe/operand.h"
#include "describe/plan_cache.h"
#include "estimate/stock.h"
#include "hooks/early_stop.h"
#include "link/budget.h"

/* A plan that costs less than this cannot repay a second request. */
#define WORTH_ASKING	100.0

/* Where at least this share of a table's rows match, and stock knows it, they cannot lie far off. */
#define DENSE			0.25

#define MAX_REQUESTS	3

static const PgsShare anywhere = {0, 1};

typedef struct Stop
{
	PgsLevel   *level;
	const PgsSubplan *whole;
	double		share;			/* of the rows, which is what PostgreSQL charges */
	double		stock_share;
	bool		trusted;		/* the plan may rely on matches that lie near */
	Cost		in_full;		/* of the cheapest plan that makes all rows */
	int			nasked;
	const Path *asked[MAX_REQUESTS];
	PgsShare	answers[MAX_REQUESTS];
} Stop;

static bool
is_in_wanted_order(const PlannerInfo *root, const Path *path)
{
	return root->query_pathkeys == NIL || (path->pathkeys != NIL && linitial(path->pathkeys) == linitial(root->query_pathkeys));
}

/* Does an ordered scan skip the rows that fail a clause, without reading them? */
static bool
index_applies(PlannerInfo *root, const Path *scan, RestrictInfo *clause)
{
	RelOptInfo *table = scan->parent;
	const IndexPath *path;
	ListCell   *cell;

	/* The first partition stands for all. */
	while (IsA(scan, AppendPath) || IsA(scan, MergeAppendPath))
	{
		List	   *parts = IsA(scan, AppendPath) ? ((AppendPath *) scan)->subpaths : ((MergeAppendPath *) scan)->subpaths;

		if (parts == NIL)
			return false;
		scan = linitial(parts);
	}
	if (!IsA(scan, IndexPath))
		return false;
	path = (const IndexPath *) scan;
	if (scan->parent != table)
		clause = linitial(pgs_translate_to_leaf(root, list_make1(clause), scan->parent, table));

	foreach(cell, path->indexclauses)
		if (equal(lfirst_node(IndexClause, cell)->rinfo->clause, clause->clause))
			return true;

	/* Those that a partial index implies are not listed here. */
	foreach(cell, path->indexinfo->indrestrictinfo)
		if (equal(lfirst_node(RestrictInfo, cell)->clause, clause->clause))
			return false;
	return true;
}

bool
pgs_walks_and_discards(PlannerInfo *root)
{
	const RelOptInfo *rel;
	int			relid;
	ListCell   *cell;
	ListCell   *clause;

	if (root->limit_tuples <= 0 || root->query_pathkeys == NIL || !bms_get_singleton_member(root->all_baserels, &relid))
		return false;
	rel = root->simple_rel_array[relid];
	if (rel->rtekind != RTE_RELATION || root->simple_rte_array[relid]->inh)
		return false;
	foreach(cell, rel->pathlist)
	{
		const Path *path = lfirst(cell);

		if (!is_in_wanted_order(root, path) ||
			path->total_cost < Max(WORTH_ASKING, 2 * ((Path *) linitial(rel->pathlist))->total_cost))
			continue;
		foreach(clause, rel->baserestrictinfo)
			if (!index_applies(root, path, lfirst(clause)))
				return true;
	}
	return false;
}

/* Finds the column by which a scan is ordered first. */
static bool
leading_column(const PgsLevel *level, const Path *scan, PgsOperand *column)
{
	const PathKey *key = linitial(scan->pathkeys);
	ListCell   *cell;

	foreach(cell, key->pk_eclass->ec_members)
	{
		const EquivalenceMember *expression = lfirst(cell);

		if (!expression->em_is_child && pgs_as_operand(level, (Node *) expression->em_expr, column) &&
			column->member->rel == scan->parent && key->pk_opfamily == pgs_family_of(column))
			return true;
	}
	return false;
}

static PgsShare
ask_share_read(const Stop *stop, const Path *scan, const PgsOperand *column)
{
	const PathKey *key = linitial(scan->pathkeys);
	PgsMember  *member = column->member;
	PgsProblem	problem = *stop->level->problem;
	PgsEarlyStop question = {
		.column = pgs_slot_of(column), .descending = pgs_is_descending(key), .nulls_first = key->pk_nulls_first,
		.share = stop->share, .bounds = palloc(list_length(member->rel->baserestrictinfo) * sizeof(int)),
	};
	const PgsEstimates *answer;
	const char *reason;
	int			filter = 0;
	ListCell   *cell;

	foreach(cell, member->rel->baserestrictinfo)
	{
		if (list_member_ptr(member->unsent, lfirst(cell)))
			continue;
		if (index_applies(stop->level->root, scan, lfirst(cell)))
			question.bounds[question.nbounds++] = filter;
		filter++;
	}
	/* The column may have needed a new slot. */
	pgs_describe_leaves(stop->level, member, &problem.relations[member->index]);
	problem.early_stop = &question;
	answer = pgs_ask_within_budget(&problem, &reason);
	return answer ? answer->share_read : anywhere;
}

static PgsShare
share_read_of_scan(Stop *stop, const Path *scan)
{
	const PgsSubplan *whole = stop->whole;
	PgsOperand	column;

	for (int i = 0; i < stop->nasked; i++)
		if (stop->asked[i] == scan)
			return stop->answers[i];
	if (scan->pathkeys == NIL || stop->nasked == MAX_REQUESTS || !leading_column(stop->level, scan, &column) ||
		(Min(whole->rows, whole->stock_rows) >= DENSE * column.member->total_rows && whole->rows <= 2 * whole->stock_rows))
		return anywhere;
	stop->asked[stop->nasked] = scan;
	stop->answers[stop->nasked] = ask_share_read(stop, scan, &column);
	return stop->answers[stop->nasked++];
}

/* Follows a path down to the scans that set its pace. */
static PgsShare
share_read(Stop *stop, const Path *path)
{
	const JoinPath *join = (const JoinPath *) path;

	check_stack_depth();
	if (IsA(path, MergePath))
	{
		const MergePath *merge = (const MergePath *) path;
		PgsShare	outer;
		PgsShare	inner;

		/* What is sorted first has been paid for at the start. */
		if (merge->innersortkeys != NIL)
			return merge->outersortkeys != NIL ? anywhere : share_read(stop, join->outerjoinpath);
		inner = share_read(stop, join->innerjoinpath);
		outer = merge->outersortkeys != NIL ? inner : share_read(stop, join->outerjoinpath);
		return (PgsShare) {Max(outer.least, inner.least), Max(outer.most, inner.most)};
	}
	if (IsA(path, NestPath) || IsA(path, HashPath))
		return share_read(stop, join->outerjoinpath);
	if (IsA(path, GatherMergePath))
		return share_read(stop, ((const GatherMergePath *) path)->subpath);
	return path->parent->reloptkind == RELOPT_BASEREL && !IsA(path, SortPath) ? share_read_of_scan(stop, path) : anywhere;
}

/* Could the place of the matches change the choice, and by enough? */
static bool
is_worth_asking(const Stop *stop, const Path *path)
{
	const PgsLevel *level = stop->level;

	return level->problem != NULL && level->nasked == level->nmembers && stop->whole->plan != NULL &&
		path->startup_cost < stop->in_full && path->total_cost > Max(2 * stop->in_full, WORTH_ASKING);
}

/* The cost of the inner sides that loops read to the end for their first outer row, of which PostgreSQL charges a share. */
static Cost
cost_of_first_loops(const Path *path)
{
	Cost		cost = 0;

	for (; IsA(path, NestPath) || IsA(path, HashPath); path = ((const JoinPath *) path)->outerjoinpath)
	{
		const JoinPath *join = (const JoinPath *) path;

		if (IsA(path, NestPath) && IsA(join->innerjoinpath, MaterialPath) && join->joinrestrictinfo != NIL)
			cost += join->innerjoinpath->total_cost - join->innerjoinpath->startup_cost;
	}
	return cost;
}

/*
 * PostgreSQL will charge the startup cost and stop->share of the rest.  We move
 * those two so that this comes to the share of the work that is really done.
 */
static void
cost_path(Stop *stop, Path *path)
{
	PlannerInfo *root = stop->level->root;
	PgsShare	read = is_worth_asking(stop, path) ? share_read(stop, path) : anywhere;
	double		done = Max(Max(stop->share, stop->stock_share), read.least);
	Cost		run = path->total_cost - path->startup_cost;

	if (stop->trusted)
		done = Min(done, read.most);
	if (run > 0)
		done += (1 - done) * Min(cost_of_first_loops(path) / run, 1);
	if (done > stop->share)
		path->startup_cost += run * (done - stop->share) / (1 - stop->share);
	else if (done < stop->share && root->limit_tuples > 0 && pathkeys_contained_in(root->query_pathkeys, path->pathkeys))
		path->total_cost = path->startup_cost + Min(run, run * done / stop->share + stop->in_full);
}

/* Sets the shares of the rows that are wanted.  Returns false if all are. */
static bool
find_shares(Stop *stop)
{
	PlannerInfo *root = stop->level->root;
	const Query *query = root->parse;
	double		wanted = root->limit_tuples > 0 ? root->limit_tuples : root->tuple_fraction;
	double		rows = stop->whole->rows;
	double		stock_rows = stop->whole->stock_rows;
	List	   *groups;

	if (wanted <= 0 || (query->groupClause == NIL && (query->hasAggs || query->groupingSets != NIL)))
		return false;
	groups = pgs_grouping_expressions(root);
	if (groups != NIL)
	{
		rows = estimate_num_groups(root, groups, rows, NULL, NULL);
		stock_rows = pgs_stock_groups(stop->level, groups, stock_rows);
	}

	/* A cursor wants a share of its rows.  It may fetch them all, so it does not rely on a quick start. */
	stop->trusted = wanted >= 1 && !stop->whole->doubtful && !pgs_plan_is_cached(stop->level);
	if (wanted < 1)
		wanted *= rows;
	stop->share = wanted / Max(rows, 1);
	stop->stock_share = Min(wanted / Max(stock_rows, 1), 1);
	return stop->share < 1;
}

void
pgs_cost_early_stops(PgsLevel *level, RelOptInfo *rel)
{
	Stop		stop = {.level = level};
	List	   *paths;
	ListCell   *cell;

	if (level->root->tuple_fraction <= 0 || level->replayed || !pgsketch_inject_selectivity || rel->pathlist == NIL)
		return;
	stop.whole = pgs_find_subplan(level, PGS_ALL(level));
	if (stop.whole == NULL || stop.whole->overruled || !find_shares(&stop))
		return;

	stop.in_full = ((Path *) linitial(rel->pathlist))->total_cost;
	paths = list_concat_copy(rel->pathlist, rel->partial_pathlist);
	foreach(cell, paths)
		if (((Path *) lfirst(cell))->param_info == NULL && is_in_wanted_order(level->root, lfirst(cell)))
			cost_path(&stop, lfirst(cell));
	set_cheapest(rel);
}

/*
 * index_paths.c
 *		Costing each index by the rows that its own conditions select.
 *
 * The right rows for a scan do not change which index is taken: that is decided
 * by the share of the table that each index's conditions are thought to pass.
 * So the scan's paths are made again, with each index's cost function wrapped
 * in one that asks the sidecar for that share.
 */
#include "postgres.h"

#include "access/amapi.h"
#include "access/sysattr.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"

#include "common/compat.h"
#include "common/settings.h"
#include "describe/plan_cache.h"
#include "estimate/index_paths.h"
#include "link/budget.h"

#define MAX_REQUESTS	4		/* for one table */
#define MAX_CLAUSES		64

/* A smaller error is left alone. */
#define MIN_ERROR		2.0

/* Bit i stands for a member's restriction clause i. */
typedef uint64 Clauses;

/* The sidecar's count for some of a member's clauses. */
typedef struct PartialCount
{
	Clauses		clauses;
	const PgsEstimates *answer; /* NULL if it gave none */
} PartialCount;

typedef struct Recosting
{
	PgsLevel   *level;
	PgsMember  *member;
	RelOptInfo *rel;			/* the member's, or one of its leaves */
	List	   *clauses;		/* the member's, in terms of rel */
	amcostestimate_function *originals;
} Recosting;

static Recosting *current;

static const PgsEstimates *
ask_count(const PgsLevel *level, const PgsMember *member, Clauses wanted)
{
	const PgsRelation *whole = &level->problem->relations[member->index];
	PgsRelation relation = *whole;
	PgsProblem	problem = {.sketch_only = level->problem->sketch_only, .nrelations = 1, .relations = &relation};
	const char *reason;
	int			filter = 0;
	ListCell   *cell;

	relation.filters = palloc(whole->nfilters * sizeof(PgsFilter));
	relation.nfilters = 0;
	foreach(cell, member->rel->baserestrictinfo)
	{
		bool		is_wanted = (wanted & PGS_ONLY(foreach_current_index(cell))) != 0;

		if (!list_member_ptr(member->unsent, lfirst(cell)))
		{
			if (is_wanted)
				relation.filters[relation.nfilters++] = whole->filters[filter];
			filter++;
		}
		else if (is_wanted)
			return NULL;
	}
	return pgs_ask_within_budget(&problem, &reason);
}

static const PgsEstimates *
count_of(const PgsLevel *level, PgsMember *member, Clauses wanted)
{
	PartialCount *count;
	ListCell   *cell;

	foreach(cell, member->partial_counts)
		if (((PartialCount *) lfirst(cell))->clauses == wanted)
			return ((PartialCount *) lfirst(cell))->answer;
	if (!(level->answered & PGS_ONLY(member->index)) || list_length(member->partial_counts) == MAX_REQUESTS)
		return NULL;
	count = palloc(sizeof(PartialCount));
	*count = (PartialCount) {wanted, ask_count(level, member, wanted)};
	member->partial_counts = lappend(member->partial_counts, count);
	return count->answer;
}

/* The rows of the relation that pass some of its clauses, or the guess if that is not known. */
static double
rows_passing(const Recosting *recosting, Clauses clauses, double guess)
{
	PgsMember  *member = recosting->member;
	const PgsSubplan *scan = pgs_find_subplan(recosting->level, PGS_ONLY(member->index));
	const PgsEstimates *answer;
	const PgsPlan *plan;
	ListCell   *cell;

	if (clauses == PGS_UP_TO(list_length(recosting->clauses)))
		return scan->doubtful ? Max(recosting->rel->rows, guess) : recosting->rel->rows;
	answer = count_of(recosting->level, member, clauses);
	plan = answer && answer->nplans == 1 ? &answer->plans[0] : NULL;
	if (plan == NULL || plan->noisy || plan->source == PGS_SOURCE_SCALED)
		return Max(recosting->rel->rows, guess);
	if (list_length(member->leaves) == 1)
		return plan->rows;
	foreach(cell, member->leaves)
		if (lfirst(cell) == recosting->rel && answer->relations[0].nleaves > 0)
			return answer->relations[0].leaf_rows[foreach_current_index(cell)];
	return guess;
}

static bool
index_applies(const IndexPath *path, const RestrictInfo *clause)
{
	ListCell   *cell;

	foreach(cell, path->indexclauses)
		if (equal(lfirst_node(IndexClause, cell)->rinfo->clause, clause->clause))
			return !lfirst_node(IndexClause, cell)->lossy;
	return path->indexinfo->indpred != NIL && !contain_mutable_functions((Node *) clause->clause) &&
		predicate_implied_by(list_make1(clause->clause), path->indexinfo->indpred, false);
}

/* How many times more rows an index finds than PostgreSQL expects. */
static double
error_of(const Recosting *recosting, const IndexPath *path)
{
	List	   *applied = NIL;
	Clauses		clauses = 0;
	double		expected;
	double		error;
	ListCell   *cell;

	foreach(cell, recosting->clauses)
		if (index_applies(path, lfirst(cell)))
		{
			applied = lappend(applied, lfirst(cell));
			clauses |= PGS_ONLY(foreach_current_index(cell));
		}
	if (applied == NIL)
		return 1;
	expected = recosting->rel->tuples * clauselist_selectivity(recosting->level->root, applied, recosting->rel->relid, JOIN_INNER, NULL);
	error = rows_passing(recosting, clauses, expected);
	if (Max(error, 1) < MIN_ERROR * Max(expected, 1) && Max(expected, 1) < MIN_ERROR * Max(error, 1))
		return 1;
	error = Max(error, 1) / Max(expected, 1e-6);

	/* Few rows now may be many when the plan runs. */
	return error < 1 && (recosting->member->unseen_rows > 0 || pgs_plan_is_cached(recosting->level)) ? 1 : error;
}

static void
estimate_cost(PlannerInfo *root, IndexPath *path, double loops, Cost *startup_cost, Cost *total_cost,
			  Selectivity *selectivity, double *correlation, double *pages)
{
	const IndexOptInfo *index = path->indexinfo;
	double		before;
	Cost		per_row;
	ListCell   *cell;

	foreach(cell, current->rel->indexlist)
		if (lfirst(cell) == index)
			current->originals[foreach_current_index(cell)] (root, path, loops, startup_cost, total_cost, selectivity, correlation, pages);
	before = *selectivity;
	*selectivity = Min(Max(before, 1e-6 / Max(current->rel->tuples, 1)) * error_of(current, path), 1);

	/* The pages of an index that is read again and again are cached. */
	per_row = cpu_index_tuple_cost + list_length(path->indexclauses) * cpu_operator_cost +
		(loops > 1 ? 0 : random_page_cost * Min(index->pages / Max(index->tuples, 1), 0.02));
	*total_cost = Max(*total_cost + (*selectivity - before) * current->rel->tuples * per_row,
					  Min(*total_cost, *startup_cost + random_page_cost));
}

/* The number of indexes that could apply one of the relation's own clauses. */
static int
count_candidates(const RelOptInfo *rel)
{
	Bitmapset  *filtered = NULL;
	int			count = 0;
	ListCell   *cell;

	foreach(cell, rel->baserestrictinfo)
		pull_varattnos((Node *) lfirst_node(RestrictInfo, cell)->clause, rel->relid, &filtered);
	foreach(cell, rel->indexlist)
	{
		const IndexOptInfo *index = lfirst(cell);
		bool		candidate = index->predOK || (index->indexprs != NIL && filtered != NULL);

		for (int i = 0; i < index->nkeycolumns; i++)
			candidate |= bms_is_member(index->indexkeys[i] - FirstLowInvalidHeapAttributeNumber, filtered);
		count += candidate;
	}
	return count;
}

/* With one candidate, its conditions are taken to be right if the scan's rows were. */
static bool
is_worth_recosting(const PgsLevel *level, const PgsMember *member, const RelOptInfo *rel)
{
	const PgsSubplan *scan = pgs_find_subplan(level, PGS_ONLY(member->index));
	bool		was_off = scan->rows >= MIN_ERROR * scan->stock_rows || scan->stock_rows >= MIN_ERROR * scan->rows;
	const RangeTblEntry *rte = level->root->simple_rte_array[rel->relid];

	if (rel->indexlist == NIL || rte->tablesample || level->replayed || level->hintable || !pgsketch_inject_selectivity ||
		(level->found_by_key & PGS_ONLY(member->index)) || list_length(member->rel->baserestrictinfo) > MAX_CLAUSES)
		return false;
	return count_candidates(rel) > (was_off ? 0 : 1);
}

static void
make_paths(PlannerInfo *root, RelOptInfo *rel)
{
	int			workers = rel->consider_parallel && bms_is_empty(rel->lateral_relids) ?
		compute_parallel_worker(rel, rel->pages, -1, max_parallel_workers_per_gather) : 0;

	rel->pathlist = rel->partial_pathlist = NIL;
	add_path(rel, create_seqscan_path(root, rel, rel->lateral_relids, 0));
	if (workers > 0)
		add_partial_path(rel, create_seqscan_path(root, rel, NULL, workers));
	create_index_paths(root, rel);
	create_tidscan_paths(root, rel);
}

/* Has no other extension added a path, and is the scan not tied to a cursor's row? */
static bool
has_ordinary_paths(const RelOptInfo *rel)
{
	ListCell   *cell;

	foreach(cell, rel->pathlist)
		if (IsA(lfirst(cell), CustomPath) || IsA(lfirst(cell), TidPath))
			return false;
	return true;
}

void
pgs_recost_indexes(PgsLevel *level, RelOptInfo *rel)
{
	PgsMember  *member = pgs_member_of(level, rel);
	Recosting	recosting = {level, member, rel, member->rel->baserestrictinfo};
	Recosting  *outer = current;
	ListCell   *cell;

	if (member->rte->rtekind != RTE_RELATION || !is_worth_recosting(level, member, rel) || !has_ordinary_paths(rel))
		return;
	if (rel != member->rel)
		recosting.clauses = pgs_translate_to_leaf(level->root, recosting.clauses, rel, member->rel);
	recosting.originals = palloc(list_length(rel->indexlist) * sizeof(amcostestimate_function));
	foreach(cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		recosting.originals[foreach_current_index(cell)] = index->amcostestimate;
		index->amcostestimate = estimate_cost;
	}

	current = &recosting;
	PG_TRY();
	{
		make_paths(level->root, rel);
	}
	PG_FINALLY();
	{
		current = outer;
	}
	PG_END_TRY();
	foreach(cell, rel->indexlist)
		((IndexOptInfo *) lfirst(cell))->amcostestimate = recosting.originals[foreach_current_index(cell)];
}

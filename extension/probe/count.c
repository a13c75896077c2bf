/*
 * count.c
 *		Counting the rows of a sub-plan, in full or on a sample.
 *
 * A cheap count is made in full.  A dear one starts on a small sample of its
 * largest table, and goes on to a larger sample or to all rows only if that
 * leaves the figure in doubt.  The largest table is as a rule the one with many
 * rows for each key, so each key is met in proportion to its share of the join.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_class.h"
#include "executor/tuptable.h"
#include "optimizer/optimizer.h"
#include "storage/itemptr.h"
#include "utils/float.h"
#include "utils/memutils.h"

#include "common/clock.h"
#include "describe/deparse.h"
#include "describe/plan_cache.h"
#include "describe/spell.h"
#include "link/types.h"
#include "probe/allowance.h"
#include "probe/count.h"
#include "probe/query.h"
#include "probe/sandbox.h"

#define CHEAP_MS		12.0

/* The share of what the statement has left that one count may take, and one that its joins will repeat. */
#define SHARE_OF_REST	0.85
#define REPEATED_SHARE	0.25

/* A sample that is worth this many independent hits is precise, and one with under this many is noise. */
#define PRECISE_HITS	40
#define NOISY_HITS		4

#define MANY_ROWS		(3.0 * PGS_MAX_IN_LIST)

/* A sample of fewer pages or rows says too little. */
#define MIN_UNITS		8

/* What one run has returned so far. */
typedef struct Tally
{
	PgsSample	sample;
	double		rows;
	double		squares;		/* the sum over sampled pages or rows of the square of each one's rows */
	PgsMap	   *rows_by_unit;
} Tally;

typedef struct Count
{
	PgsLevel   *level;
	PgsSet		set;
	const PgsKeyColumn *key;
	PgsProbe   *result;
	PgsProbeQuery query;
	const PgsMember *sampled;
	double		pages;			/* of that member */
	double		tuples;
	Cost		in_full;
	Tally		tally;
	double		too_many;		/* rows at which a full count turns to this sample: */
	PlannedStmt *instead;
	PgsSample	instead_sample;
} Count;

static bool
take_place(TupleTableSlot *row, void *argument)
{
	Tally	   *tally = argument;
	bool		isnull;
	ItemPointer place = (ItemPointer) DatumGetPointer(slot_getattr(row, 1, &isnull));
	uint64		unit = (uint64) ItemPointerGetBlockNumber(place) << 16 | (tally->sample.by_row ? ItemPointerGetOffsetNumber(place) : 0);
	uintptr_t	before = (uintptr_t) pgs_map_get(tally->rows_by_unit, unit);

	pgs_map_put(tally->rows_by_unit, unit, (void *) (before + 1));
	tally->rows++;
	tally->squares += 2.0 * before + 1;
	return true;
}

static void
set_figure(Count *count, double rows, double low, double high, bool noisy)
{
	count->result->plan = (PgsPlan) {count->set, rows, low, high, low == high ? PGS_SOURCE_EXACT : PGS_SOURCE_SAMPLE, noisy};
	count->result->failure = NULL;
}

/*
 * Each unit is in the sample by its own chance, so the hits are about Poisson,
 * and their square root has a deviation of a half.  Returns how many
 * independent hits the sample is worth.
 */
static double
conclude_from_sample(Count *count)
{
	const Tally *tally = &count->tally;
	double		share = tally->sample.share;
	double		hits = tally->rows > 0 ? tally->rows * tally->rows / (tally->squares * (1 - share)) : 0;
	double		rows_per_hit = tally->rows > 0 ? tally->rows / share / hits : 1 / share;
	double		low = rows_per_hit * pow(Max(sqrt(hits) - 1, 0), 2);
	double		high = rows_per_hit * pow(sqrt(hits + 1) + 1, 2);

	/* The matches may fill a few pages that were all missed. */
	if (!tally->sample.by_row && hits < NOISY_HITS)
		high = Max(high, 3 * count->tuples / count->pages / share);
	set_figure(count, tally->rows / share, Max(low, tally->rows), high, hits < NOISY_HITS);
	return hits;
}

static Cost
cost_of(const PlannedStmt *plan)
{
	return plan->planTree->total_cost;
}

static double
run_sample(Count *count, PlannedStmt *plan, PgsSample sample)
{
	count->tally = (Tally) {.sample = sample, .rows_by_unit = pgs_map_new()};
	pgs_spend_cost(count->level->statement, cost_of(plan));
	pgs_run_probe(&count->query, plan, take_place, &count->tally);
	return conclude_from_sample(count);
}

/* Finds the largest table to which the count is proportional. */
static void
choose_sampled(Count *count)
{
	for (PgsSet rest = pgs_recipe_of(count->level, count->set)->preserved; rest != 0; rest &= rest - 1)
	{
		const PgsMember *member = &count->level->members[PGS_FIRST(rest)];
		double		pages = 0;
		double		tuples = 0;
		ListCell   *cell;

		foreach(cell, member->leaves)
		{
			pages += ((RelOptInfo *) lfirst(cell))->pages;
			tuples += ((RelOptInfo *) lfirst(cell))->tuples;
		}
		if (member->rte->rtekind == RTE_RELATION && pages > 0 && tuples > count->tuples)
		{
			count->sampled = member;
			count->pages = pages;
			count->tuples = tuples;
		}
	}
}

/*
 * Plans a sample whose own table costs about what is wanted.  The other inputs
 * are read in full, and the result is NULL if the whole then costs over the most.
 */
static PlannedStmt *
plan_sample(const Count *count, Cost wanted, Cost most, PgsSample *sample)
{
	Cost		reading = count->pages * seq_page_cost;
	Cost		per_row = Max((count->in_full - reading) / count->tuples, cpu_tuple_cost);

	/* Rows that lie together tend to be alike, so single rows say more than pages, but all pages are read for them. */
	sample->by_row = reading <= wanted / 2;
	sample->share = sample->by_row ? (wanted - reading) / (count->tuples * per_row) :
		wanted / (count->tuples * per_row + count->pages * random_page_cost);
	sample->share = Min(sample->share, 0.5);
	for (int attempt = 0; attempt < 2 && sample->share * (sample->by_row ? count->tuples : count->pages) >= MIN_UNITS; attempt++)
	{
		PlannedStmt *plan = pgs_plan_sample(&count->query, pgs_alias_of(count->sampled)->aliasname, *sample);

		if (plan == NULL || cost_of(plan) <= most)
			return plan;
		sample->share *= wanted / cost_of(plan) / 2;
	}
	return NULL;
}

static double
share_of_rest(const Count *count)
{
	return count->level->nmembers > 1 && !PGS_SEVERAL(count->set) && count->key == NULL ? REPEATED_SHARE : SHARE_OF_REST;
}

static Cost
affordable(const Count *count, Cost wanted)
{
	return share_of_rest(count) * pgs_probe_cost_left(count->level, wanted);
}

static void
keep_key(Count *count, TupleTableSlot *row)
{
	PgsProbe   *result = count->result;
	bool		isnull;
	Datum		value = slot_getattr(row, 1, &isnull);
	MemoryContext caller = MemoryContextSwitchTo(count->level->context);

	if (result->nkeys == 0)
		result->keys = palloc(sizeof(PgsConst));
	else if ((result->nkeys & (result->nkeys - 1)) == 0)
		result->keys = repalloc(result->keys, 2 * result->nkeys * sizeof(PgsConst));
	pgs_make_const(count->key->type, value, isnull, &result->keys[result->nkeys++]);
	MemoryContextSwitchTo(caller);
}

/* The cost of a count rests on the very estimate that is in doubt.  One that finds far more rows turns to a sample. */
static bool
take_row(TupleTableSlot *row, void *argument)
{
	Count	   *count = argument;

	count->tally.rows++;
	if (count->key != NULL && count->tally.rows <= PGS_MAX_IN_LIST)
		keep_key(count, row);
	if (count->tally.rows == count->too_many && count->sampled != NULL && count->result->failure != NULL)
	{
		Cost		most = affordable(count, pgs_cost_of_ms(CHEAP_MS));

		/* The plan must outlive the executor that is calling. */
		MemoryContext executor = MemoryContextSwitchTo(GetMemoryChunkContext(count->query.query));

		count->instead = plan_sample(count, Min(pgs_cost_of_ms(CHEAP_MS), most), most, &count->instead_sample);
		MemoryContextSwitchTo(executor);
	}
	return count->instead == NULL;
}

static void
run_in_full(Count *count, PlannedStmt *plan)
{
	PgsPlan    *figure = &count->result->plan;
	double		rows;

	count->tally = (Tally) {.sample.share = 1};
	count->too_many = Max(MANY_ROWS, 2 * plan->planTree->plan_rows);
	pgs_spend_cost(count->level->statement, cost_of(plan));
	pgs_run_probe(&count->query, plan, take_row, count);
	rows = count->tally.rows;
	set_figure(count, rows, rows, count->instead ? get_float8_infinity() : rows, count->instead != NULL);
	count->result->listed = count->key != NULL && rows <= PGS_MAX_IN_LIST;
	if (count->instead == NULL)
		return;
	run_sample(count, count->instead, count->instead_sample);
	set_figure(count, Max(figure->rows, rows), Max(figure->low, rows), Max(figure->high, 2 * rows), figure->noisy);
}

/* Is a sample's figure all that is wanted?  Not if the keys are, and may be few enough to list. */
static bool
is_enough(const Count *count, double hits)
{
	return hits >= PRECISE_HITS && (count->key == NULL || count->result->plan.low > PGS_MAX_IN_LIST);
}

static void
count_in_stages(Count *count, PlannedStmt *whole)
{
	Cost		most = affordable(count, cost_of(whole));
	Cost		cheap = Min(pgs_cost_of_ms(CHEAP_MS), most / 1.25);
	PgsSample	sample;
	PlannedStmt *plan;

	pgs_shorten_sandbox(pgs_run_time_left(count->level->statement));
	count->result->failure = "it would cost more than the statement may spend";
	count->in_full = cost_of(whole);

	/* The size and the pages of a sample would depend on rows that row security hides. */
	if (!count->query.row_security)
		choose_sampled(count);
	if (count->sampled != NULL && count->in_full > Min(2 * cheap, most))
	{
		plan = plan_sample(count, cheap, count->in_full > most ? most : 0.6 * count->in_full, &sample);
		if (plan != NULL && is_enough(count, run_sample(count, plan, sample)))
			return;
	}

	most = affordable(count, 0);
	if (count->in_full <= most)
		run_in_full(count, whole);
	else if (count->sampled != NULL && most > 4 * cheap && (plan = plan_sample(count, most / 2, most, &sample)) != NULL)
		run_sample(count, plan, sample);
}

static void
count_in_sandbox(void *argument)
{
	Count	   *count = argument;
	PgsProbe   *result = count->result;
	char	   *sql = pgs_spell_query(count->level, count->set, count->key ? count->key->sql : "", false);
	PlannedStmt *whole;

	result->failure = sql ? pgs_parse_probe(sql, &count->query) :
		"it has a volatile function, an unknown parameter, or something that the role could not query itself";
	/* A session may serve one tenant after another under the same role. */
	if (result->failure == NULL && count->query.row_security && pgs_plan_is_cached(count->level))
		result->failure = "the plan will be cached, and row security may show its next run other rows";
	if (result->failure != NULL)
		return;
	whole = pgs_plan_unhooked(count->query.query, sql, NULL);
	result->failure = pgs_plan_obstacle(whole);
	if (result->failure == NULL)
	{
		result->possible = true;
		count_in_stages(count, whole);
	}
}

/* A run that was cut short has shown a lower bound, which may beat an earlier sample. */
static void
conclude_from_part(Count *count)
{
	const Tally *tally = &count->tally;
	double		least = tally->rows;

	if (least == 0 || count->query.row_security)
		return;
	if (tally->sample.share < 1)
		least = Max(least, least / tally->sample.share * pow(Max(1 - sqrt(tally->squares) / tally->rows, 0), 2));
	if (count->result->failure != NULL || least > count->result->plan.high ||
		(count->result->plan.noisy && least > count->result->plan.low))
		set_figure(count, least, least, get_float8_infinity(), true);
}

PgsProbe *
pgs_count(PgsLevel *level, PgsSet set, const PgsKeyColumn *key)
{
	static const char *const failures[] = {
		[PGS_FAILED] = "it raised an error",
		[PGS_TIMED_OUT] = "it took longer than the statement may wait",
		[PGS_BLOCKED] = "it would have waited for a lock",
	};
	PgsProbe   *result = MemoryContextAllocZero(level->context, sizeof(PgsProbe));
	Count		count = {.level = level, .set = set, .key = key, .result = result};
	double		limit_ms = pgs_probe_time_left(level->statement);
	bool		is_table = !PGS_SEVERAL(set) && level->members[PGS_FIRST(set)].rte->rtekind == RTE_RELATION;
	double		started = pgs_now();
	PgsEnding	outcome;

	result->failure = "the statement has used up its time for probes";
	if (limit_ms < 1 || (!is_table && pgs_probes_only_tables(level->statement)))
		return result;
	outcome = pgs_run_in_sandbox(count_in_sandbox, &count, limit_ms);
	pgs_end_probe(level->statement, pgs_now() - started, result->failure != NULL || result->plan.noisy);
	if (outcome != PGS_FINISHED && result->failure != NULL)
		result->failure = failures[outcome];
	if (outcome == PGS_TIMED_OUT)
		conclude_from_part(&count);
	return result;
}

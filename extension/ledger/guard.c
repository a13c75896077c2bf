/*
 * guard.c
 *		Which of two plans is faster, and which one is to run next.
 *
 * Our plan runs three times, and then the two take turns until one is clearly
 * faster or both have had nine runs.  Times are judged by their ranks, so that
 * a run which waited for a lock counts for no more than any other.  The wider
 * the gap, the fewer runs it takes.  Afterwards the plan that lost gets a
 * single run now and then, and a surprise starts the comparison again.
 *
 * A tie may only be a difference that noise hides.  So both plans go on
 * running, the one with the better median more often.
 */
#include <math.h>
#include <string.h>

#include "ledger/guard.h"

#define OPENING_RUNS	3
#define ENOUGH_RUNS		9

/* A loss must be at least this, as a ratio and in time. */
#define LOSS_RATIO		1.2
#define LOSS_MS			0.2

/* Mann-Whitney scores.  A false win costs little, so it needs less. */
#define LOSS_SCORE		2.85
#define WIN_SCORE		2.0
#define LEAD_SCORE		1.0

/* A plan that has held before is judged again and again, which gives chance many tries. */
#define LATER_SCORE		3.9

/* Nobody knows how long a cancelled run would have taken. */
#define CANCEL_WEIGHT	10

#define DRIFT_RUNS		5
#define DRIFT_RATIO		2

#define SURE_RUNS		8
#define RECHECK_EVERY	16
#define STALE_CALLS		10000
#define PLANNED_TRIAL_MS 1000.0
#define RUNNING_TRIAL_MS (3600 * 1000.0)

/* The last case takes all the runs that find no room, whatever their plans. */
#define OTHERS			(PGS_CASES - 1)

static bool
same_key(PgsCaseKey a, PgsCaseKey b)
{
	return a.our_shape == b.our_shape && a.stock_shape == b.stock_shape && a.marked == b.marked;
}

static bool
is_used(const PgsCase *c)
{
	return c->last_call > 0;
}

static int
index_of(const PgsGuard *guard, PgsCaseKey key)
{
	for (int i = 0; i < OTHERS; i++)
		if (is_used(&guard->cases[i]) && same_key(guard->cases[i].key, key))
			return i;
	return OTHERS;
}

const PgsCase *
pgs_find_case(const PgsGuard *guard, PgsCaseKey key)
{
	const PgsCase *c = &guard->cases[index_of(guard, key)];

	return is_used(c) ? c : NULL;
}

static void
push(PgsTimes *times, double ms)
{
	memmove(&times->ms[1], &times->ms[0], (PGS_SAMPLES - 1) * sizeof(float));
	times->ms[0] = ms;
	times->count += times->count < PGS_SAMPLES;
}

PgsCase *
pgs_enter_case(PgsGuard *guard, PgsCaseKey key, int64_t call)
{
	PgsCase    *c = &guard->cases[index_of(guard, key)];

	if (c == &guard->cases[OTHERS])
	{
		PgsCase    *oldest = guard->cases;

		for (PgsCase *other = guard->cases; other < guard->cases + OTHERS; other++)
			if (other->last_call < oldest->last_call)
				oldest = other;
		if (!is_used(oldest) || call - oldest->last_call > STALE_CALLS)
		{
			c = oldest;
			*c = (PgsCase) {.key = key, .standing = PGS_OUR_ARM};
		}
		else if (!is_used(c))
			c->standing = PGS_OUR_ARM;
	}
	if (guard->first_ms != 0 && guard->first_shape == key.our_shape && c->runs == 0)
	{
		push(&c->times[PGS_OUR_ARM], guard->first_ms);
		guard->first_ms = 0;
	}
	/* A withdrawn plan's statement seldom asks, so the runs in between bring its next look nearer too. */
	if (c->outcome == PGS_LOST && call - c->last_call > 1)
		c->runs_to_look = fmax(c->runs_to_look - (call - c->last_call - 1), 0);
	c->last_call = call > 0 ? call : 1;
	return c;
}

const PgsCase *
pgs_sure_case(const PgsGuard *guard, uint32_t our_shape, bool marked)
{
	const PgsCase *found = NULL;

	if (is_used(&guard->cases[OTHERS]) && guard->cases[OTHERS].standing == PGS_STOCK_ARM)
		return NULL;
	for (const PgsCase *c = guard->cases; c < guard->cases + OTHERS; c++)
	{
		if (!is_used(c) || c->key.our_shape != our_shape || c->key.marked != marked)
			continue;
		if (found != NULL)
			return NULL;
		found = c;
	}
	/* Stock's plan may have changed, or may differ with these constants. */
	if (found == NULL || found->outcome != PGS_WON || found->runs_to_look <= 0 ||
		found->runs_unshared < SURE_RUNS || found->runs % RECHECK_EVERY == 0)
		return NULL;
	return found;
}

void
pgs_note_agreement(PgsGuard *guard, uint32_t shape)
{
	for (PgsCase *c = guard->cases; c < guard->cases + PGS_CASES; c++)
		if (c->key.our_shape == shape)
			c->runs_unshared = 0;
}

bool
pgs_withholds_any(const PgsGuard *guard)
{
	for (const PgsCase *c = guard->cases; c < guard->cases + PGS_CASES; c++)
		if (is_used(c) && c->standing == PGS_STOCK_ARM)
			return true;
	return false;
}

static double
weight(float ms)
{
	return ms < 0 ? -ms * CANCEL_WEIGHT : ms;
}

typedef struct Summary
{
	int			count;
	int			cancelled;
	double		least;
	double		median;
	double		most;
} Summary;

/* Sums up the latest count times, with or without the weight of cancels. */
static Summary
summarize_latest(const PgsTimes *times, int count, bool weighted)
{
	Summary		summary = {.count = count};
	double		sorted[PGS_SAMPLES];

	if (count == 0)
		return summary;
	for (int i = 0; i < count; i++)
	{
		double		ms = weighted ? weight(times->ms[i]) : fabs(times->ms[i]);
		int			at = i;

		for (; at > 0 && sorted[at - 1] > ms; at--)
			sorted[at] = sorted[at - 1];
		sorted[at] = ms;
		summary.cancelled += times->ms[i] < 0;
	}
	summary.least = sorted[0];
	summary.median = (sorted[(count - 1) / 2] + sorted[count / 2]) / 2;
	summary.most = sorted[count - 1];
	return summary;
}

static Summary
summarize(const PgsCase *c, PgsArm arm)
{
	return summarize_latest(&c->times[arm], c->times[arm].count, true);
}

double
pgs_gain(const PgsCase *c)
{
	const PgsTimes *stock = &c->times[PGS_STOCK_ARM];
	const PgsTimes *ours = &c->times[PGS_OUR_ARM];

	/* A cancel has no weight here, since that time was never spent. */
	return summarize_latest(stock, stock->count, false).median - summarize_latest(ours, ours->count, false).median;
}

/* By how many standard deviations our times rank above stock's. */
static double
rank_score(const PgsCase *c)
{
	const PgsTimes *stock = &c->times[PGS_STOCK_ARM];
	const PgsTimes *ours = &c->times[PGS_OUR_ARM];
	double		pairs = ours->count * stock->count;
	double		above = 0;

	for (int i = 0; i < ours->count; i++)
		for (int j = 0; j < stock->count; j++)
			above += weight(ours->ms[i]) > weight(stock->ms[j]);
	return (above - pairs / 2) / sqrt(pairs * (ours->count + stock->count + 1) / 12);
}

bool
pgs_is_ahead(const PgsCase *c)
{
	return c->outcome == PGS_WON || (c->outcome == PGS_TIED && rank_score(c) <= -LEAD_SCORE);
}

static bool
is_loss(double our_ms, double stock_ms)
{
	return our_ms > stock_ms * LOSS_RATIO && our_ms > stock_ms + LOSS_MS;
}

static PgsOutcome
judge(const PgsCase *c)
{
	Summary		ours = summarize(c, PGS_OUR_ARM);
	Summary		stock = summarize(c, PGS_STOCK_ARM);
	int			fewer = ours.count < stock.count ? ours.count : stock.count;
	double		score;

	if (fewer == 0)
		return PGS_UNDECIDED;
	score = rank_score(c);

	if (is_loss(ours.median, stock.median) &&
		((2 * ours.cancelled > ours.count && stock.cancelled == 0) ||
		 (ours.count >= OPENING_RUNS && fewer >= 2 && ours.least > 8 * stock.most) ||
		 (fewer >= 4 && ours.least > 2 * stock.most) ||
		 score >= (c->standing == PGS_OUR_ARM && c->looks > 0 ? LATER_SCORE : LOSS_SCORE)))
		return PGS_LOST;
	if ((ours.count >= OPENING_RUNS && stock.least > (stock.count == 1 ? 10 : 2) * ours.most) ||
		(fewer >= 2 && score <= -WIN_SCORE && stock.median > ours.median * 1.1))
		return PGS_WON;
	if (fewer >= ENOUGH_RUNS && !is_loss(ours.median * 1.1, stock.median))
		return PGS_TIED;

	/* What looks like a loss gets more runs in which to prove one.  A plan that has lost before needs no proof. */
	if (fewer < PGS_SAMPLES)
		return PGS_UNDECIDED;
	return c->standing == PGS_STOCK_ARM && is_loss(ours.median, stock.median) ? PGS_LOST : PGS_TIED;
}

static PgsArm
other_arm(PgsArm arm)
{
	return arm == PGS_OUR_ARM ? PGS_STOCK_ARM : PGS_OUR_ARM;
}

/* The looks grow rarer until they take about a hundredth of the statement's time. */
static void
schedule_look(PgsCase *c)
{
	double		ratio = summarize(c, other_arm(c->standing)).median / fmax(summarize(c, c->standing).median, 0.01);
	double		runs = fmax(50, 4 * ratio) * pow(4, fmin(c->looks, 4));

	c->runs_to_look = fmin(fmin(runs, fmax(3200, 100 * ratio)), 1e9);
}

static PgsArm
wanted_arm(const PgsCase *c)
{
	const PgsTimes *ours = &c->times[PGS_OUR_ARM];
	const PgsTimes *stock = &c->times[PGS_STOCK_ARM];

	if (c->outcome == PGS_TIED)
	{
		PgsArm		better = pgs_gain(c) >= 0 ? PGS_OUR_ARM : PGS_STOCK_ARM;

		/* One run in eight, at no fixed stride. */
		return (uint32_t) (c->runs * 2654435761U) >> 29 == 0 ? other_arm(better) : better;
	}
	if (c->outcome != PGS_UNDECIDED)
		return c->runs_to_look <= 0 ? other_arm(c->standing) : c->standing;
	if (ours->count > 0 && ours->ms[0] < 0 && stock->count < ours->count)
		return PGS_STOCK_ARM;
	if (ours->count < OPENING_RUNS)
		return PGS_OUR_ARM;
	if (ours->count != stock->count)
		return ours->count < stock->count ? PGS_OUR_ARM : PGS_STOCK_ARM;
	/* Strict turns would keep in step with an application that cycles through its constants. */
	return __builtin_parity(ours->count) ? PGS_OUR_ARM : PGS_STOCK_ARM;
}

PgsArm
pgs_next_arm(const PgsCase *c, double now)
{
	return now < c->trial_until ? c->standing : wanted_arm(c);
}

PgsArm
pgs_take_turn(PgsCase *c, double now)
{
	PgsArm		arm = pgs_next_arm(c, now);

	if (arm != c->standing)
		c->trial_until = now + PLANNED_TRIAL_MS;
	return arm;
}

void
pgs_hold_trial(PgsCase *c, PgsArm arm, double now)
{
	if (arm != c->standing)
		c->trial_until = now + RUNNING_TRIAL_MS;
}

void
pgs_release_trial(PgsCase *c, PgsArm arm)
{
	if (arm != c->standing)
		c->trial_until = 0;
}

static float
stored_time(double ms, bool cancelled)
{
	return fmax(ms, 0.001) * (cancelled ? -1 : 1);
}

void
pgs_note_first_run(PgsGuard *guard, uint32_t our_shape, double ms, bool cancelled)
{
	guard->first_shape = our_shape;
	guard->first_ms = stored_time(ms, cancelled);
}

/* Does the time just added put a decision in doubt? */
static bool
surprises(const PgsCase *c, PgsArm arm)
{
	const PgsTimes *ours = &c->times[PGS_OUR_ARM];
	double		ms = weight(c->times[arm].ms[0]);

	if (c->outcome == PGS_LOST)
		return arm == PGS_OUR_ARM && !is_loss(ms, summarize(c, PGS_STOCK_ARM).median);
	if (arm == PGS_STOCK_ARM)
		return c->outcome == PGS_WON && ms < summarize(c, PGS_OUR_ARM).median;

	/* A win on few runs may come of stock's having had the larger constants. */
	if (c->times[PGS_STOCK_ARM].count == 1 && ms > summarize(c, PGS_STOCK_ARM).least / 2)
		return true;
	if (ours->count >= 2 && ours->ms[0] < 0 && ours->ms[1] < 0 && summarize(c, PGS_STOCK_ARM).cancelled == 0)
		return true;
	return ours->count >= DRIFT_RUNS &&
		summarize_latest(ours, DRIFT_RUNS, true).least >
		fmax(c->decided_ms * DRIFT_RATIO, summarize(c, PGS_STOCK_ARM).median / DRIFT_RATIO) + LOSS_MS;
}

/* Returns the time that our runs so far have gained. */
static double
decide(PgsCase *c, PgsOutcome outcome)
{
	/* A new decision is soon looked at again. */
	if ((outcome == PGS_LOST) != (c->standing == PGS_STOCK_ARM))
		c->looks = 0;
	c->outcome = outcome;
	c->standing = outcome == PGS_LOST ? PGS_STOCK_ARM : PGS_OUR_ARM;
	c->decided_ms = summarize(c, PGS_OUR_ARM).median;
	c->trial_until = 0;
	schedule_look(c);
	return outcome == PGS_TIED ? 0 : pgs_gain(c) * c->times[PGS_OUR_ARM].count;
}

double
pgs_add_time(PgsCase *c, PgsArm arm, double ms, bool cancelled)
{
	double		gained;

	pgs_release_trial(c, arm);
	push(&c->times[arm], stored_time(ms, cancelled));
	c->runs++;
	c->runs_unshared++;

	if (c->outcome == PGS_UNDECIDED || (c->outcome == PGS_TIED && fabs(rank_score(c)) >= LATER_SCORE))
	{
		PgsOutcome	outcome = judge(c);

		if (outcome != PGS_UNDECIDED && outcome != c->outcome)
			return decide(c, outcome);
		if (c->outcome == PGS_UNDECIDED)
			return 0;
	}

	gained = arm == PGS_OUR_ARM && c->outcome != PGS_TIED ? pgs_gain(c) : 0;
	if (surprises(c, arm))
	{
		c->outcome = PGS_UNDECIDED;
		c->looks++;
		memset(c->times, 0, sizeof(c->times));
		return 0;
	}
	if (arm == c->standing)
		c->runs_to_look -= c->runs_to_look > 0;
	else if (c->runs_to_look <= 0)
	{
		c->looks++;
		schedule_look(c);
	}
	return gained;
}

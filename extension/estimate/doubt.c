/*
 * doubt.c
 *		When a right count may not be the one that a plan meets.
 *
 * A count holds for the sidecar's rows at one moment.  The statement may see
 * other rows, and a cached plan runs long after.
 */
#include "postgres.h"

#include "access/xact.h"
#include "pgstat.h"
#include "utils/float.h"

#include "describe/plan_cache.h"
#include "describe/unique_keys.h"
#include "describe/writes.h"
#include "estimate/doubt.h"

/* Changes spoil a count if they touch more than these shares of the table, or of the rows that were counted. */
#define SHARE_OF_TABLE	0.1
#define SHARE_OF_COUNT	0.5

/* About the most that others commit while a statement is planned. */
#define PASSING_ROWS	100

/* A scan that has shrunk to under this share of what ANALYZE saw may well grow back. */
#define SHRUNK_SHARE	0.25

/* What a tiny figure that is not a count of this moment may turn out to be. */
#define SURPRISE_ROWS	100

const char *
pgs_judge_count(const PgsLevel *level, PgsMember *member, double rows)
{
	const PgsEstimates *answer = level->answer;
	PgsMismatch mismatch = answer->mismatches ? answer->mismatches[member->index] : (PgsMismatch) {0};
	PgsOwnWrites own = pgs_own_writes(level, member);
	double		tolerated = Min(SHARE_OF_TABLE * member->total_rows, SHARE_OF_COUNT * rows);

	/* Under READ COMMITTED a statement is run with a later snapshot than it is planned with. */
	if (!IsolationUsesXactSnapshot() && mismatch.unseen_rows <= PASSING_ROWS)
		mismatch.unseen_rows = 0;
	member->unseen_rows = own.uncommitted + own.unapplied + mismatch.unseen_rows;
	if (mismatch.enum_changed)
		return "an enum type of it has just been altered, and its state will be rebuilt";
	if (!pgstat_track_counts && TransactionIdIsValid(GetTopTransactionIdIfAny()))
		return "this transaction has uncommitted writes, and with track_counts off their extent is unknown";
	if (own.uncommitted > tolerated)
		return "this transaction has uncommitted writes that could change its count much";
	if (own.uncommitted + own.unapplied > tolerated)
		return "this session has just written rows that could change its count much, and the sidecar has yet to apply them";
	if (member->unseen_rows > tolerated)
		return "the statement's snapshot is older than changes that could alter its count much";

	/* Clauses that were not sent lower PostgreSQL's figure and not ours, which only makes this test milder. */
	if (Max(rows, 1) < SHRUNK_SHARE * member->rel->rows && pgs_plan_is_cached(level))
		return "the plan will be cached, and the scan has far fewer rows now than it had at the last ANALYZE";
	return NULL;
}

const char *
pgs_judge_probe(const PgsLevel *level, const PgsSubplan *subplan, double rows)
{
	if ((Max(rows, 1) < SHRUNK_SHARE * subplan->stock_rows && pgs_plan_is_cached(level)) || pgs_is_momentary(level, subplan->set, rows))
		return "the plan will be cached, and may not rely on finding so few rows";
	return NULL;
}

/* A changed row changes a join by one at most if it finds all the others by key.  Else it can be a heavy key. */
double
pgs_unseen_change(const PgsLevel *level, PgsSet set)
{
	double		change = 0;

	for (PgsSet rest = set & level->changed; rest != 0; rest &= rest - 1)
	{
		const PgsMember *member = &level->members[PGS_FIRST(rest)];

		if (!PGS_WITHIN(set, pgs_found_by_key(level, PGS_ONLY(member->index))))
			return get_float8_infinity();
		change += member->unseen_rows;
	}
	return change;
}

bool
pgs_is_momentary(const PgsLevel *level, PgsSet set, double rows)
{
	return rows <= 1 && PGS_SEVERAL(set) && !PGS_WITHIN(set, level->found_by_key) && pgs_plan_is_cached(level);
}

double
pgs_rows_to_tolerate(const PgsLevel *level, const PgsSubplan *subplan)
{
	double		rows = Max(subplan->rows, subplan->stock_rows);

	if (PGS_WITHIN(subplan->set, level->found_by_key))
		return subplan->rows;
	if (rows < SURPRISE_ROWS && (subplan->doubtful || pgs_plan_is_cached(level)))
		return SURPRISE_ROWS;
	return rows;
}

bool
pgs_may_be_empty(const PgsLevel *level, const RelOptInfo *rel)
{
	const PgsSubplan *subplan = IS_OTHER_REL(rel) ? NULL : pgs_find_subplan(level, pgs_set_of(level, rel->relids));

	return subplan != NULL && !level->replayed && rel->rows <= 1 && (subplan->doubtful || subplan->low < 1);
}

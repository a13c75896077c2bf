/*
 * plan_pairs.c
 *		Stock's plan and ours, for the statements on which they lately differed.
 *
 * Only the report reads these, so they are neither saved nor needed.  A
 * statement's constants can give it several pairs.  A majority vote keeps the
 * usual one.
 */
#include "postgres.h"

#include "executor/instrument.h"

#include "common/shared.h"
#include "ledger/ledger.h"
#include "ledger/plan_pairs.h"

#define MAX_VOTES 16

/* Apart from the plans, so that a search reads few cache lines. */
typedef struct Slot
{
	PgsKey		key;
	PgsCaseKey	shapes;
	int			votes;
	uint64		last_use;		/* 0 in an unused slot */
} Slot;

typedef struct Pairs
{
	LWLock		lock;
	uint64		uses;
	Slot		slots[PGS_PAIRS];
	PgsPlanPair pairs[PGS_PAIRS];
} Pairs;

static void
initialize(void *memory, int tranche)
{
	LWLockInitialize(&((Pairs *) memory)->lock, tranche);
}

static PgsRegion region = {"pgsketch plans 1", sizeof(Pairs), initialize, NULL};

#define PAIRS ((Pairs *) region.memory)

static Slot *
find_slot(const PgsKey *key)
{
	for (Slot *slot = PAIRS->slots; slot < PAIRS->slots + PGS_PAIRS; slot++)
		if (memcmp(&slot->key, key, sizeof(PgsKey)) == 0)
			return slot;
	return NULL;
}

static Slot *
oldest_slot(void)
{
	Slot	   *oldest = PAIRS->slots;

	for (Slot *slot = PAIRS->slots; slot < PAIRS->slots + PGS_PAIRS; slot++)
		if (slot->last_use < oldest->last_use)
			oldest = slot;
	return oldest;
}

static bool
has_shapes(const Slot *slot, PgsCaseKey shapes)
{
	return slot->shapes.our_shape == shapes.our_shape && slot->shapes.stock_shape == shapes.stock_shape;
}

/* Returns whether the kept pair stays. */
static bool
vote(const PgsKey *key, PgsCaseKey shapes)
{
	Slot	   *slot;
	bool		stays = false;

	LWLockAcquire(&PAIRS->lock, LW_EXCLUSIVE);
	if ((slot = find_slot(key)) != NULL)
	{
		slot->votes = Min(slot->votes + (has_shapes(slot, shapes) ? 1 : -1), MAX_VOTES);
		slot->last_use = ++PAIRS->uses;
		stays = slot->votes >= 0;
	}
	LWLockRelease(&PAIRS->lock);
	return stays;
}

void
pgs_note_pair(const PgsKey *key, PgsCaseKey shapes, bool row_security, const PlannedStmt *stock, const PlannedStmt *ours)
{
	PgsOutline *stock_outline;
	PgsOutline *our_outline;
	Slot	   *slot;
	PgsPlanPair *pair;

	if (pgs_attach(&region) == NULL || vote(key, shapes))
		return;
	stock_outline = stock ? pgs_outline_plan(stock) : palloc0(sizeof(PgsOutline));
	our_outline = pgs_outline_plan(ours);

	LWLockAcquire(&PAIRS->lock, LW_EXCLUSIVE);
	if ((slot = find_slot(key)) == NULL)
		slot = oldest_slot();
	*slot = (Slot) {.key = *key, .shapes = shapes, .votes = 1, .last_use = ++PAIRS->uses};
	pair = &PAIRS->pairs[slot - PAIRS->slots];
	pair->key = *key;
	pair->row_security = row_security;
	pair->plans[PGS_STOCK_ARM] = *stock_outline;
	pair->plans[PGS_OUR_ARM] = *our_outline;
	LWLockRelease(&PAIRS->lock);
}

static PgsOutline *
find_uncounted(const PgsTag *tag)
{
	PgsKey		key = pgs_key_of(tag->query_id);
	PgsArm		arm = tag->planning.origin == PGS_CHANGED ? PGS_OUR_ARM : PGS_STOCK_ARM;
	Slot	   *slot = find_slot(&key);
	PgsOutline *outline = slot && has_shapes(slot, tag->planning.key) ? &PAIRS->pairs[slot - PAIRS->slots].plans[arm] : NULL;

	return outline && !outline->counted ? outline : NULL;
}

static bool
wants_counts(const PgsTag *tag)
{
	bool		wanted;

	if (PAIRS == NULL || !(pgs_is_compared(&tag->planning) || tag->planning.origin == PGS_OBSERVED))
		return false;
	LWLockAcquire(&PAIRS->lock, LW_SHARED);
	wanted = find_uncounted(tag) != NULL;
	LWLockRelease(&PAIRS->lock);
	return wanted;
}

void
pgs_request_counts(const PgsTag *tag, QueryDesc *query)
{
	if (wants_counts(tag))
		query->instrument_options |= INSTRUMENT_ROWS;
}

/* The planned rows are replaced too, since this run may have had other constants. */
void
pgs_note_counts(const PgsTag *tag, const QueryDesc *query)
{
	PgsOutline *counted;
	PgsOutline *kept;

	if (query->instrument_options == 0 || !wants_counts(tag))
		return;
	counted = pgs_outline_run(query);
	LWLockAcquire(&PAIRS->lock, LW_EXCLUSIVE);
	if ((kept = find_uncounted(tag)) != NULL)
		*kept = *counted;
	LWLockRelease(&PAIRS->lock);
	pfree(counted);
}

bool
pgs_copy_pair(int slot, PgsPlanPair *copy)
{
	bool		used;

	if (pgs_attach(&region) == NULL)
		return false;
	LWLockAcquire(&PAIRS->lock, LW_SHARED);
	used = PAIRS->slots[slot].last_use != 0;
	if (used)
		*copy = PAIRS->pairs[slot];
	LWLockRelease(&PAIRS->lock);
	return used;
}

void
pgs_remove_pair(const PgsKey *key)
{
	Slot	   *slot;

	if (pgs_attach(&region) == NULL)
		return;
	LWLockAcquire(&PAIRS->lock, LW_EXCLUSIVE);
	if ((slot = find_slot(key)) != NULL)
		memset(slot, 0, sizeof(Slot));
	LWLockRelease(&PAIRS->lock);
}

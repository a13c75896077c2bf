/*
 * ledger.c
 *		The table of statements that all sessions share.
 *
 * Its size is fixed.  A key has one bucket, with a lock of its own, and a new
 * key takes the place of the bucket's least used.
 *
 * Unless the library is in shared_preload_libraries, no process of ours sees
 * the server shut down.  So each session, as it ends, saves the entries that
 * it changed.
 */
#include "postgres.h"

#include "access/xact.h"
#include "common/hashfn.h"
#include "miscadmin.h"

#include "common/shared.h"
#include "ledger/ledger.h"
#include "ledger/ledger_file.h"
#include "ledger/query_text.h"

#define MAX_USAGE		1000
#define USAGE_DECAY		0.95

/* It took slow runs to learn that a plan wins or loses, and would again. */
#define DECIDED_WEIGHT	1000

typedef struct Bucket
{
	LWLock		lock;
	PgsKey		keys[PGS_BUCKET_SIZE];	/* copies, so that a search reads few cache lines */
	bool		unsaved[PGS_BUCKET_SIZE];
} Bucket;

typedef struct Ledger
{
	LWLock		file_lock;		/* keeps an older copy of an entry from being written last */
	Bucket		buckets[PGS_BUCKETS];
	PgsEntry	entries[PGS_ENTRIES];
} Ledger;

static void initialize(void *memory, int tranche);
static void save_changes(void);

static PgsRegion region = {"pgsketch ledger 1", sizeof(Ledger), initialize, save_changes};
static bool changed_here[PGS_ENTRIES];

#define LEDGER			((Ledger *) region.memory)
#define BUCKET_OF(slot) (&LEDGER->buckets[(slot) / PGS_BUCKET_SIZE])

static void
initialize(void *memory, int tranche)
{
	Ledger	   *ledger = memory;

	LWLockInitialize(&ledger->file_lock, tranche);
	for (int i = 0; i < PGS_BUCKETS; i++)
		LWLockInitialize(&ledger->buckets[i].lock, tranche);

	pgs_read_ledger_file(ledger->entries);
	for (int slot = 0; slot < PGS_ENTRIES; slot++)
	{
		ledger->buckets[slot / PGS_BUCKET_SIZE].keys[slot % PGS_BUCKET_SIZE] = ledger->entries[slot].key;
		/* No trial outlasts the server, and the clock starts anew with the host. */
		for (int i = 0; i < PGS_CASES; i++)
			ledger->entries[slot].history.guard.cases[i].trial_until = 0;
	}
}

static bool
take_unsaved(int slot, PgsEntry *copy)
{
	Bucket	   *bucket = BUCKET_OF(slot);
	bool		unsaved;

	LWLockAcquire(&bucket->lock, LW_EXCLUSIVE);
	unsaved = bucket->unsaved[slot % PGS_BUCKET_SIZE];
	bucket->unsaved[slot % PGS_BUCKET_SIZE] = false;
	memcpy(copy, &LEDGER->entries[slot], sizeof(PgsEntry));
	LWLockRelease(&bucket->lock);
	return unsaved;
}

static void
save_changes(void)
{
	int			file;
	PgsEntry	copy;

	if (memchr(changed_here, true, sizeof(changed_here)) == NULL)
		return;
	LWLockAcquire(&LEDGER->file_lock, LW_EXCLUSIVE);
	file = pgs_open_ledger_file();
	for (int slot = 0; slot < PGS_ENTRIES && file >= 0; slot++)
		if (changed_here[slot] && take_unsaved(slot, &copy) && !pgs_write_entry(file, slot, &copy))
			break;
	pgs_close_ledger_file(file);
	LWLockRelease(&LEDGER->file_lock);
}

bool
pgs_ledger_open(void)
{
	return pgs_attach(&region) != NULL;
}

PgsKey
pgs_key_of(uint64 query_id)
{
	return (PgsKey) {.query_id = query_id, .database = MyDatabaseId, .role = GetUserId()};
}

static int
first_slot(const PgsKey *key)
{
	return hash_bytes((const unsigned char *) key, sizeof(PgsKey)) % PGS_BUCKETS * PGS_BUCKET_SIZE;
}

/* Returns the key's slot, or -1. */
static int
search(int first, const PgsKey *key)
{
	for (int i = 0; i < PGS_BUCKET_SIZE; i++)
		if (memcmp(&BUCKET_OF(first)->keys[i], key, sizeof(PgsKey)) == 0)
			return first + i;
	return -1;
}

static PgsEntry *
to_change(int slot)
{
	BUCKET_OF(slot)->unsaved[slot % PGS_BUCKET_SIZE] = true;
	changed_here[slot] = true;
	return &LEDGER->entries[slot];
}

static int
lock_slot(const PgsKey *key, LWLockMode mode)
{
	int			first = first_slot(key);
	int			slot;

	if (LEDGER == NULL)
		return -1;
	LWLockAcquire(&BUCKET_OF(first)->lock, mode);
	slot = search(first, key);
	if (slot < 0)
		LWLockRelease(&BUCKET_OF(first)->lock);
	return slot;
}

const PgsEntry *
pgs_peek_entry(const PgsKey *key)
{
	int			slot = LEDGER ? search(first_slot(key), key) : -1;

	return slot < 0 ? NULL : &LEDGER->entries[slot];
}

const PgsEntry *
pgs_lock_to_read(const PgsKey *key)
{
	int			slot = lock_slot(key, LW_SHARED);

	return slot < 0 ? NULL : &LEDGER->entries[slot];
}

PgsEntry *
pgs_lock_to_change(const PgsKey *key)
{
	int			slot = lock_slot(key, LW_EXCLUSIVE);
	PgsEntry   *entry;

	if (slot < 0)
		return NULL;
	entry = to_change(slot);
	entry->usage = Min(entry->usage + 1, MAX_USAGE);
	entry->last_seen = GetCurrentStatementStartTimestamp();
	return entry;
}

void
pgs_unlock_entry(const PgsEntry *entry)
{
	LWLockRelease(&BUCKET_OF(entry - LEDGER->entries)->lock);
}

static double
worth_keeping(const PgsEntry *entry)
{
	PgsStatementVerdict verdict = pgs_verdict(&entry->history);

	if (entry->key.query_id == 0)
		return -1;
	return entry->usage * (verdict == PGS_FASTER || verdict == PGS_REVERTED ? DECIDED_WEIGHT : 1);
}

static int
make_room(int first)
{
	int			least = first;

	for (int slot = first; slot < first + PGS_BUCKET_SIZE; slot++)
	{
		if (worth_keeping(&LEDGER->entries[slot]) < worth_keeping(&LEDGER->entries[least]))
			least = slot;
	}
	for (int slot = first; slot < first + PGS_BUCKET_SIZE; slot++)
		LEDGER->entries[slot].usage *= USAGE_DECAY;
	return least;
}

static void
put(int slot, const PgsEntry *entry)
{
	memcpy(to_change(slot), entry, sizeof(PgsEntry));
	BUCKET_OF(slot)->keys[slot % PGS_BUCKET_SIZE] = entry->key;
}

void
pgs_add_entry(const PgsKey *key, const char *source, int location, int length)
{
	int			first = first_slot(key);
	PgsEntry	entry;

	if (LEDGER == NULL || pgs_peek_entry(key) != NULL)
		return;

	memset(&entry, 0, sizeof(entry));
	entry.key = *key;
	entry.usage = 1;
	entry.last_seen = GetCurrentStatementStartTimestamp();
	entry.history.gate.credit = PGS_FIRST_CREDIT;
	pgs_text_without_constants(entry.query, sizeof(entry.query), source, location, length);

	LWLockAcquire(&BUCKET_OF(first)->lock, LW_EXCLUSIVE);
	if (search(first, key) < 0)
		put(make_room(first), &entry);
	LWLockRelease(&BUCKET_OF(first)->lock);
}

bool
pgs_find_entry(const PgsKey *key, PgsEntry *copy)
{
	const PgsEntry *entry = pgs_lock_to_read(key);

	if (entry == NULL)
		return false;
	memcpy(copy, entry, sizeof(PgsEntry));
	pgs_unlock_entry(entry);
	return true;
}

bool
pgs_copy_entry(int slot, PgsEntry *copy)
{
	bool		used;

	if (LEDGER == NULL)
		return false;
	LWLockAcquire(&BUCKET_OF(slot)->lock, LW_SHARED);
	used = BUCKET_OF(slot)->keys[slot % PGS_BUCKET_SIZE].query_id != 0;
	if (used)
		memcpy(copy, &LEDGER->entries[slot], sizeof(PgsEntry));
	LWLockRelease(&BUCKET_OF(slot)->lock);
	return used;
}

void
pgs_remove_entry(const PgsKey *key)
{
	static const PgsEntry unused;
	int			slot = lock_slot(key, LW_EXCLUSIVE);

	if (slot < 0)
		return;
	put(slot, &unused);
	LWLockRelease(&BUCKET_OF(slot)->lock);
}

/*
 * misestimates.c
 *		The joins that stock PostgreSQL gets most wrong.
 *
 * Observe mode fills one table of fixed size for the whole cluster.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "common/access.h"
#include "common/compat.h"
#include "common/shared.h"
#include "estimate/misestimates.h"
#include "level/level.h"

PG_FUNCTION_INFO_V1(pgsketch_misestimates);
PG_FUNCTION_INFO_V1(pgsketch_reset_misestimates);

#define CAPACITY	256
#define MAX_TABLES	16
#define MIN_Q_ERROR 2

/* One join of one role, with the figures of its worst occurrence. */
typedef struct Entry
{
	Oid			database;		/* invalid in an unused entry */
	Oid			role;
	uint64		fingerprint;	/* of relations and tables */
	double		q_error;
	double		stock_rows;
	double		rows;
	int64		calls;
	TimestampTz last_seen;
	int			ntables;
	Oid			tables[MAX_TABLES];
	char		relations[256];
	char		query[1024];
} Entry;

typedef struct Table
{
	LWLock		lock;
	Entry		entries[CAPACITY];
} Table;

static void
initialize(void *memory, int tranche)
{
	LWLockInitialize(&((Table *) memory)->lock, tranche);
}

static PgsRegion region = {"pgsketch misestimates 2", sizeof(Table), initialize, NULL};

#define TABLE ((Table *) region.memory)

/* Merges an observation into its entry, or puts it in place of the mildest one. */
static void
store(const Entry *seen)
{
	Entry	   *entries = TABLE->entries;
	Entry	   *target = &entries[0];
	int64		calls = 0;

	LWLockAcquire(&TABLE->lock, LW_EXCLUSIVE);
	for (Entry *entry = entries; entry < entries + CAPACITY && calls == 0; entry++)
	{
		if (entry->fingerprint == seen->fingerprint && entry->database == seen->database && entry->role == seen->role)
			calls = entry->calls;
		if (calls > 0 || entry->q_error < target->q_error)
			target = entry;
	}
	if (seen->q_error >= target->q_error)
		*target = *seen;
	if (calls > 0)
	{
		target->calls = calls + 1;
		target->last_seen = seen->last_seen;
	}
	LWLockRelease(&TABLE->lock);
}

static double
q_error_of(const PgsSubplan *subplan)
{
	return Max(subplan->rows / subplan->postgres_rows, subplan->postgres_rows / subplan->rows);
}

static const PgsSubplan *
worst_join(const PgsLevel *level)
{
	const PgsSubplan *worst = NULL;
	ListCell   *cell;

	foreach(cell, level->subplans)
	{
		const PgsSubplan *subplan = lfirst(cell);

		if (subplan->plan && PGS_WITHIN(subplan->set, level->answered) && PGS_SEVERAL(subplan->set) && pg_popcount64(subplan->set) <= MAX_TABLES &&
			q_error_of(subplan) >= (worst ? q_error_of(worst) : MIN_Q_ERROR))
			worst = subplan;
	}
	return worst;
}

/* Copies as many whole characters as fit into a buffer of zeros. */
static void
copy_clipped(char *buffer, int size, const char *string, int length)
{
	memcpy(buffer, string, pg_mbcliplen(string, length, size - 1));
}

static void
record(const PgsLevel *level, const PgsSubplan *join, const char *text, int length)
{
	char	   *relations = pgs_set_name(level, join->set);
	Entry		seen = {
		.database = MyDatabaseId,
		.role = GetUserId(),
		.q_error = q_error_of(join),
		.stock_rows = join->postgres_rows,
		.rows = join->rows,
		.calls = 1,
		.last_seen = GetCurrentTimestamp(),
	};

	for (PgsSet rest = join->set; rest != 0; rest &= rest - 1)
		seen.tables[seen.ntables++] = level->members[PGS_FIRST(rest)].rte->relid;
	copy_clipped(seen.relations, sizeof(seen.relations), relations, strlen(relations));
	copy_clipped(seen.query, sizeof(seen.query), text, length);
	seen.fingerprint = hash_bytes_extended((unsigned char *) relations, strlen(relations),
										   hash_bytes((unsigned char *) seen.tables, sizeof(seen.tables)));
	store(&seen);
}

void
pgs_record_misestimates(List *levels, const Query *query, const char *source)
{
	ListCell   *cell;

	foreach(cell, levels)
	{
		const PgsSubplan *join = worst_join(lfirst(cell));
		const char *text = source ? source : "";
		int			length = strlen(text);

		if (join == NULL || pgs_attach(&region) == NULL)
			continue;
		/* The source may hold several statements. */
		if (query->stmt_location >= 0 && query->stmt_location + query->stmt_len <= length)
		{
			text += query->stmt_location;
			length = query->stmt_len > 0 ? query->stmt_len : length - query->stmt_location;
		}
		for (; length > 0 && isspace((unsigned char) *text); length--)
			text++;
		record(lfirst(cell), join, text, length);
	}
}

/* A query's text is its role's business. */
static bool
is_own(const Entry *entry)
{
	return entry->database == MyDatabaseId && has_privs_of_role(GetUserId(), entry->role);
}

/* Its figures are for those who can still read its tables. */
static bool
is_visible(const Entry *entry)
{
	if (!is_own(entry))
		return false;
	for (int i = 0; i < entry->ntables; i++)
		if (pgs_read_obstacle(entry->tables[i], NULL) != NULL)
			return false;
	return true;
}

/* A private copy of the entries, since catalogs must not be read under the lock. */
static Entry *
copy_entries(void)
{
	Entry	   *copy = palloc0(CAPACITY * sizeof(Entry));

	if (pgs_attach(&region) != NULL)
	{
		LWLockAcquire(&TABLE->lock, LW_SHARED);
		memcpy(copy, TABLE->entries, CAPACITY * sizeof(Entry));
		LWLockRelease(&TABLE->lock);
	}
	return copy;
}

static Datum
tables_of(const Entry *entry)
{
	Datum		tables[MAX_TABLES];

	for (int i = 0; i < entry->ntables; i++)
		tables[i] = ObjectIdGetDatum(entry->tables[i]);
	return PointerGetDatum(construct_array(tables, entry->ntables, REGCLASSOID, sizeof(Oid), true, TYPALIGN_INT));
}

static void
report_entry(ReturnSetInfo *result, const Entry *entry)
{
	Datum		values[] = {
		CStringGetTextDatum(entry->relations), tables_of(entry),
		Float8GetDatum(entry->stock_rows), Float8GetDatum(entry->rows), Float8GetDatum(entry->q_error),
		Int64GetDatum(entry->calls), TimestampTzGetDatum(entry->last_seen),
		ObjectIdGetDatum(entry->role), CStringGetTextDatum(entry->query),
	};
	bool		nulls[lengthof(values)] = {false};

	tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
}

Datum
pgsketch_misestimates(PG_FUNCTION_ARGS)
{
	Entry	   *copy = copy_entries();

	InitMaterializedSRF(fcinfo, 0);
	for (int i = 0; i < CAPACITY; i++)
		if (is_visible(&copy[i]))
			report_entry((ReturnSetInfo *) fcinfo->resultinfo, &copy[i]);
	return (Datum) 0;
}

Datum
pgsketch_reset_misestimates(PG_FUNCTION_ARGS)
{
	Entry	   *copy = copy_entries();

	for (int i = 0; i < CAPACITY; i++)
	{
		if (!is_own(&copy[i]))
			continue;
		LWLockAcquire(&TABLE->lock, LW_EXCLUSIVE);
		if (TABLE->entries[i].database == copy[i].database && TABLE->entries[i].role == copy[i].role)
			memset(&TABLE->entries[i], 0, sizeof(Entry));
		LWLockRelease(&TABLE->lock);
	}
	PG_RETURN_VOID();
}

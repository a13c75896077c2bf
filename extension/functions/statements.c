/*
 * statements.c
 *		pgsketch.statements, pgsketch.reset_statements and pgsketch.pin.
 */
#include "postgres.h"

#include "catalog/pg_authid.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/builtins.h"

#include "common/compat.h"
#include "ledger/advice.h"
#include "ledger/ledger.h"
#include "ledger/pins.h"
#include "ledger/plan_pairs.h"
#include "ledger/plan_tag.h"

PG_FUNCTION_INFO_V1(pgsketch_ledger);
PG_FUNCTION_INFO_V1(pgsketch_reset_statements);
PG_FUNCTION_INFO_V1(pgsketch_pin);

typedef enum Column
{
	COLUMN_QUERYID,
	COLUMN_QUERY,
	COLUMN_CALLS,
	COLUMN_VERDICT,
	COLUMN_STOCK_CALLS,
	COLUMN_STOCK_MS,
	COLUMN_PGSKETCH_CALLS,
	COLUMN_PGSKETCH_MS,
	COLUMN_SAVED_MS,
	COLUMN_REQUESTS,
	COLUMN_OVERHEAD_MS,
	COLUMN_PLAN_CHANGES,
	COLUMN_REASON,
	COLUMN_ROLE,
	COLUMN_LAST_SEEN,
	COLUMNS
} Column;

typedef struct Row
{
	Datum		values[COLUMNS];
	bool		nulls[COLUMNS];
} Row;

static void
open_ledger(void)
{
	if (!pgs_ledger_open() || !pgs_pins_open())
		ereport(ERROR,
				(errcode(ERRCODE_OUT_OF_MEMORY),
				 errmsg("pgsketch has no shared memory for its statements"),
				 errhint("The server's log says why.")));
}

static void
put(Row *row, Column column, Datum value)
{
	row->values[column] = value;
	row->nulls[column] = false;
}

/* A database may have been replaced by one with the same OID and another encoding. */
static void
put_text(Row *row, Column column, const char *string)
{
	if (string[0] != '\0' && pg_verifymbstr(string, strlen(string), true))
		put(row, column, CStringGetTextDatum(string));
}

static void
put_tally(Row *row, Column calls, Column mean, PgsTally tally)
{
	put(row, calls, Int64GetDatum(tally.calls));
	if (tally.calls > 0)
		put(row, mean, Float8GetDatum(tally.ms / tally.calls));
}

/* Without an entry the row shows a pin alone. */
static void
report(ReturnSetInfo *result, uint64 query_id, const PgsEntry *entry)
{
	static const PgsHistory none;
	const PgsHistory *history = entry ? &entry->history : &none;
	const char *verdict = pgs_verdict_name(entry, query_id);
	Row			row = {0};

	if (verdict == NULL)
		return;
	memset(row.nulls, true, sizeof(row.nulls));
	put(&row, COLUMN_QUERYID, Int64GetDatum((int64) query_id));
	put(&row, COLUMN_CALLS, Int64GetDatum(history->calls));
	put_text(&row, COLUMN_VERDICT, verdict);
	put_tally(&row, COLUMN_STOCK_CALLS, COLUMN_STOCK_MS, history->stock);
	put_tally(&row, COLUMN_PGSKETCH_CALLS, COLUMN_PGSKETCH_MS, history->ours);
	put(&row, COLUMN_SAVED_MS, Float8GetDatum(history->gained_ms - history->overhead_ms));
	put(&row, COLUMN_REQUESTS, Int64GetDatum(history->requests));
	put(&row, COLUMN_OVERHEAD_MS, Float8GetDatum(history->overhead_ms));
	put(&row, COLUMN_PLAN_CHANGES, Int64GetDatum(history->plan_changes));
	if (entry != NULL)
	{
		put_text(&row, COLUMN_QUERY, entry->query);
		put_text(&row, COLUMN_REASON, entry->reason);
		put(&row, COLUMN_ROLE, ObjectIdGetDatum(entry->key.role));
		put(&row, COLUMN_LAST_SEEN, TimestampTzGetDatum(entry->last_seen));
	}
	tuplestore_putvalues(result->setResult, result->setDesc, row.values, row.nulls);
}

static bool
is_own(const PgsEntry *entry)
{
	return has_privs_of_role(GetUserId(), entry->key.role);
}

static bool
copy_local_entry(int slot, PgsEntry *entry)
{
	return pgs_copy_entry(slot, entry) && entry->key.database == MyDatabaseId;
}

static List *
without_pin(List *pins, uint64 query_id)
{
	ListCell   *cell;

	foreach(cell, pins)
		if (((PgsPin *) lfirst(cell))->query_id == query_id)
			return list_delete_cell(pins, cell);
	return pins;
}

Datum
pgsketch_ledger(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	bool		sees_all = has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS);
	List	   *unseen_pins;
	PgsEntry	entry;
	ListCell   *cell;

	open_ledger();
	InitMaterializedSRF(fcinfo, 0);
	unseen_pins = sees_all ? pgs_list_pins() : NIL;
	for (int slot = 0; slot < PGS_ENTRIES; slot++)
	{
		if (!copy_local_entry(slot, &entry) || !(sees_all || is_own(&entry)))
			continue;
		report(result, entry.key.query_id, &entry);
		unseen_pins = without_pin(unseen_pins, entry.key.query_id);
	}
	foreach(cell, unseen_pins)
		report(result, ((PgsPin *) lfirst(cell))->query_id, NULL);
	return (Datum) 0;
}

Datum
pgsketch_reset_statements(PG_FUNCTION_ARGS)
{
	PgsEntry	entry;

	open_ledger();
	for (int slot = 0; slot < PGS_ENTRIES; slot++)
	{
		if (!copy_local_entry(slot, &entry) || !is_own(&entry))
			continue;
		pgs_remove_entry(&entry.key);
		pgs_remove_pair(&entry.key);
		/* A cached plan would not be compared again.  Doing this for all could flood the queue. */
		if (entry.history.plan_changes > 0)
			pgs_replan_statement(entry.key.query_id, true);
	}
	PG_RETURN_VOID();
}

static PgsChoice
parse_choice(const char *choice)
{
	if (pg_strcasecmp(choice, "on") == 0)
		return PGS_PINNED_ON;
	if (pg_strcasecmp(choice, "off") == 0)
		return PGS_PINNED_OFF;
	if (pg_strcasecmp(choice, "auto") != 0)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("a statement cannot be pinned \"%s\"", choice),
				 errhint("Use \"on\" for pgsketch's plan, \"off\" for PostgreSQL's, or \"auto\" to let their times decide.")));
	return PGS_AUTO;
}

static bool
has_run(uint64 query_id)
{
	PgsEntry	entry;

	for (int slot = 0; slot < PGS_ENTRIES; slot++)
		if (copy_local_entry(slot, &entry) && entry.key.query_id == query_id)
			return true;
	return false;
}

Datum
pgsketch_pin(PG_FUNCTION_ARGS)
{
	int64		query_id = PG_ARGISNULL(0) ? 0 : PG_GETARG_INT64(0);
	PgsChoice	choice = parse_choice(PG_ARGISNULL(1) ? "" : text_to_cstring(PG_GETARG_TEXT_PP(1)));

	/* A sub-select that finds no row gives NULL, and doing nothing would pass for success. */
	if (query_id == 0)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("a query ID is never null or 0"),
				 errhint("Take it from pgsketch.statements.")));
	open_ledger();
	pgs_set_pin(query_id, choice);
	pgs_replan_statement(query_id, true);
	if (choice != PGS_AUTO && !has_run(query_id))
		ereport(NOTICE,
				(errmsg("no statement with the ID %lld is known in this database", (long long) query_id),
				 errdetail("The pin applies once one runs.")));
	PG_RETURN_VOID();
}

/*
 * status.c
 *		The SQL functions that ask the sidecar about itself.
 */
#include "postgres.h"

#include <limits.h>

#include "access/htup_details.h"
#include "access/sysattr.h"
#include "access/xact.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "tcop/pquery.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/pg_lsn.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"
#include "utils/tuplestore.h"
#include "utils/wait_event.h"

#include "common/access.h"
#include "common/settings.h"
#include "functions/status.h"
#include "hooks/ddl_guard.h"
#include "link/connection.h"
#include "link/encode.h"

#define STATUS_BUDGET_MS	2000
#define SYNC_RETRY_MS		50
#define LONGEST_BUDGET_MS	INT_MAX

PG_FUNCTION_INFO_V1(pgsketch_sidecar_state);
PG_FUNCTION_INFO_V1(pgsketch_table_states);
PG_FUNCTION_INFO_V1(pgsketch_source_counts);
PG_FUNCTION_INFO_V1(pgsketch_sync);
PG_FUNCTION_INFO_V1(pgsketch_verify);
PG_FUNCTION_INFO_V1(pgsketch_await_sync);
PG_FUNCTION_INFO_V1(pgsketch_await_verify);

/*
 * A procedure may give up the snapshot of its CALL, as it would by a commit.
 * It cannot where a function's or a transaction's snapshot is in use as well.
 */
static void
release_snapshot(void)
{
	Portal		portal = ActivePortal;

	if (portal == NULL || !ActiveSnapshotSet() || portal->portalSnapshot != GetActiveSnapshot())
		return;
	ForgetPortalSnapshots();
	if (portal->holdSnapshot != NULL)
		UnregisterSnapshotFromOwner(portal->holdSnapshot, portal->resowner);
	portal->holdSnapshot = NULL;
	InvalidateCatalogSnapshot();
}

static const char *
relay(PgsOp op, const PgsColumnQuery *query, int budget_ms, bool in_procedure, PgsReader *response)
{
	const uint32 id = 1;
	PgsConnection *conn = palloc0(sizeof(PgsConnection));
	const char *volatile failure;
	PgsEndpoint endpoint;
	StringInfoData request;
	bool		refused;

	pgs_begin_request(&request, op, id, budget_ms, pgsketch_max_lag_ms);
	if (query != NULL && (failure = pgs_encode_column_query(&request, query)) != NULL)
		return failure;
	pgs_end_request(&request);
	if ((failure = pgs_find_endpoint(&endpoint)) != NULL)
		return failure;

	PG_TRY();
	{
		failure = pgs_connect(conn, &endpoint);
		if (in_procedure)
			release_snapshot();
		if (failure == NULL)
			failure = pgs_exchange(conn, op, id, &request, pgs_now() + budget_ms, response, &refused);
	}
	PG_FINALLY();
	{
		pgs_disconnect(conn);
	}
	PG_END_TRY();
	if (in_procedure)
		EnsurePortalSnapshotExists();
	return failure;
}

const char *
pgs_relay(PgsOp op, const PgsColumnQuery *query, int budget_ms, PgsReader *response)
{
	return relay(op, query, budget_ms, false, response);
}

static const char *
ask_status(PgsOp op, int budget_ms, PgsStatus *status)
{
	PgsReader	response;
	const char *failure = pgs_relay(op, NULL, budget_ms, &response);

	if (failure != NULL)
		return failure;
	return pgs_decode_status(&response, status) ? NULL : response.error;
}

static NullableDatum
known(Datum value)
{
	return (NullableDatum) {.value = value};
}

static NullableDatum
text_or_null(const char *words)
{
	if (words[0] == '\0')
		return (NullableDatum) {.isnull = true};
	return known(CStringGetTextDatum(words));
}

/* Columns past the first n are null. */
static HeapTuple
form_row(TupleDesc desc, const NullableDatum *columns, int n)
{
	Datum	   *values = palloc0(desc->natts * sizeof(Datum));
	bool	   *nulls = palloc(desc->natts * sizeof(bool));

	for (int i = 0; i < desc->natts; i++)
	{
		nulls[i] = i >= n || columns[i].isnull;
		if (!nulls[i])
			values[i] = columns[i].value;
	}
	return heap_form_tuple(desc, values, nulls);
}

static void
add_row(FunctionCallInfo fcinfo, const NullableDatum *columns, int n)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;

	tuplestore_puttuple(result->setResult, form_row(result->setDesc, columns, n));
}

/* A member of pg_read_all_stats sees every table's row count and size in any case. */
static bool
may_see_columns(Oid table, const Bitmapset *columns)
{
	return get_rel_relkind(table) != '\0' &&
		(has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS) || pgs_read_obstacle(table, columns) == NULL);
}

static bool
may_see(Oid table)
{
	return may_see_columns(table, NULL);
}

/* The memory that a table takes depends on the values in all its columns. */
static bool
may_see_whole(Oid table)
{
	return may_see_columns(table, bms_make_singleton(0 - FirstLowInvalidHeapAttributeNumber));
}

static bool
may_see_all(const PgsStatus *status)
{
	for (int i = 0; i < status->ntables; i++)
		if (get_rel_relkind(status->tables[i].oid) != '\0' && !may_see_whole(status->tables[i].oid))
			return false;
	return true;
}

static Datum
result_row(FunctionCallInfo fcinfo, const NullableDatum *columns, int n)
{
	TupleDesc	desc;

	if (get_call_result_type(fcinfo, NULL, &desc) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	return HeapTupleGetDatum(form_row(BlessTupleDesc(desc), columns, n));
}

Datum
pgsketch_sidecar_state(PG_FUNCTION_ARGS)
{
	PgsStatus	status = {0};
	const char *failure = ask_status(PGS_OP_STATUS, STATUS_BUDGET_MS, &status);
	bool		running = failure == NULL;
	bool		hidden = !running || !may_see_all(&status);
	Interval   *lag = palloc0(sizeof(Interval));
	PgsEndpoint endpoint;

	(void) pgs_find_endpoint(&endpoint);
	lag->time = status.lag_us;
	/* The sidecar's errors can be about any table. */
	if (running && hidden && status.detail[0] != '\0')
		status.detail = "the reason is shown to roles that may read every table, and to pg_read_all_stats";
	{
		NullableDatum row[] = {
			known(BoolGetDatum(running)),
			text_or_null(endpoint.address),
			text_or_null(running ? status.version : ""),
			known(BoolGetDatum(running && status.streaming)),
			text_or_null(running ? status.detail : failure),
			{IntervalPGetDatum(lag), !running},
			{LSNGetDatum(status.applied_lsn), !running},
			{Int64GetDatum(status.memory_used), hidden},
			{Int64GetDatum(status.memory_limit), !running},
		};

		return result_row(fcinfo, row, lengthof(row));
	}
}

/* Which source answers depends on the rows of any table. */
Datum
pgsketch_source_counts(PG_FUNCTION_ARGS)
{
	PgsStatus	status;
	PgsReader	response;
	PgsSourceCounts sources;

	InitMaterializedSRF(fcinfo, 0);
	if (ask_status(PGS_OP_STATUS, STATUS_BUDGET_MS, &status) != NULL || !may_see_all(&status) ||
		pgs_relay(PGS_OP_SOURCES, NULL, STATUS_BUDGET_MS, &response) != NULL || !pgs_decode_source_counts(&response, &sources))
		PG_RETURN_VOID();
	for (int i = 0; i < sources.ncounts; i++)
	{
		NullableDatum row[] = {text_or_null(sources.counts[i].source), known(Int64GetDatum(sources.counts[i].joins))};

		add_row(fcinfo, row, lengthof(row));
	}
	PG_RETURN_VOID();
}

static void
add_table_state(FunctionCallInfo fcinfo, const PgsTableStatus *table)
{
	NullableDatum row[] = {
		known(ObjectIdGetDatum(table->oid)),
		text_or_null(table->state),
		text_or_null(table->detail),
		text_or_null(table->kept),
		known(Int64GetDatum(table->rows)),
		known(Int64GetDatum(table->kept_rows)),
		known(Int32GetDatum(table->sketches)),
		{Int64GetDatum(table->memory), !may_see_whole(table->oid)},
		known(Float8GetDatum(table->drift)),
	};

	if (may_see(table->oid))
		add_row(fcinfo, row, lengthof(row));
}

Datum
pgsketch_table_states(PG_FUNCTION_ARGS)
{
	PgsStatus	status;
	const char *failure = ask_status(PGS_OP_STATUS, STATUS_BUDGET_MS, &status);
	ListCell   *cell;

	InitMaterializedSRF(fcinfo, 0);
	if (failure == NULL)
	{
		for (int i = 0; i < status.ntables; i++)
			add_table_state(fcinfo, &status.tables[i]);
		PG_RETURN_VOID();
	}
	foreach(cell, pgs_published_tables())
	{
		NullableDatum row[] = {
			known(ObjectIdGetDatum(lfirst_oid(cell))), text_or_null("offline"), text_or_null(failure),
		};

		if (may_see(lfirst_oid(cell)))
			add_row(fcinfo, row, lengthof(row));
	}
	PG_RETURN_VOID();
}

static double
milliseconds(const Interval *span)
{
	return ((double) span->month * DAYS_PER_MONTH + span->day) * SECS_PER_DAY * 1e3 + span->time / 1e3;
}

Datum
pgsketch_sync(PG_FUNCTION_ARGS)
{
	double		deadline = pgs_now() + milliseconds(PG_GETARG_INTERVAL_P(0));
	MemoryContext attempt = AllocSetContextCreate(CurrentMemoryContext, "pgsketch sync", ALLOCSET_SMALL_SIZES);
	MemoryContext outer = MemoryContextSwitchTo(attempt);
	bool		settled;

	for (;;)
	{
		double		budget = Min(Max(deadline - pgs_now(), SYNC_RETRY_MS), LONGEST_BUDGET_MS);
		PgsStatus	status;

		settled = ask_status(PGS_OP_SYNC, (int) budget, &status) == NULL && status.settled;
		if (settled || pgs_now() >= deadline)
			break;
		MemoryContextReset(attempt);
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, SYNC_RETRY_MS, PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
	}
	MemoryContextSwitchTo(outer);
	MemoryContextDelete(attempt);
	PG_RETURN_BOOL(settled);
}

Datum
pgsketch_await_sync(PG_FUNCTION_ARGS)
{
	double		budget = PG_ARGISNULL(0) ? 0 : milliseconds(PG_GETARG_INTERVAL_P(0));
	PgsReader	response;
	PgsStatus	status;
	const char *failure = relay(PGS_OP_SYNC, NULL, (int) Min(Max(budget, SYNC_RETRY_MS), LONGEST_BUDGET_MS), true, &response);
	NullableDatum settled = known(BoolGetDatum(failure == NULL && pgs_decode_status(&response, &status) && status.settled));

	return result_row(fcinfo, &settled, 1);
}

static PgsVerification
verify(bool in_procedure)
{
	PgsReader	response;
	PgsVerification verification = {0};
	const char *failure;

	if (TransactionIdIsValid(GetTopTransactionIdIfAny()))
		ereport(ERROR,
				errcode(ERRCODE_ACTIVE_SQL_TRANSACTION),
				errmsg("cannot verify in a transaction that has written"),
				errdetail("The sidecar's snapshot would wait for this transaction to end."),
				errhint("Commit first."));

	failure = relay(PGS_OP_VERIFY, NULL, LONGEST_BUDGET_MS, in_procedure, &response);
	if (failure == NULL && !pgs_decode_verification(&response, &verification))
		failure = response.error;
	if (failure != NULL)
		ereport(ERROR,
				errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("cannot verify: %s", failure));

	/* A difference must never be hidden, but its detail may count rows. */
	for (int i = 0; i < verification.nverdicts; i++)
	{
		if (!may_see_whole(verification.verdicts[i].oid))
			verification.verdicts[i].detail = "";
	}
	return verification;
}

Datum
pgsketch_verify(PG_FUNCTION_ARGS)
{
	PgsVerification verification = verify(false);

	InitMaterializedSRF(fcinfo, 0);
	for (int i = 0; i < verification.nverdicts; i++)
	{
		const PgsVerdict *verdict = &verification.verdicts[i];
		NullableDatum row[] = {
			known(ObjectIdGetDatum(verdict->oid)), known(BoolGetDatum(verdict->equal)), text_or_null(verdict->detail),
		};

		add_row(fcinfo, row, lengthof(row));
	}
	PG_RETURN_VOID();
}

Datum
pgsketch_await_verify(PG_FUNCTION_ARGS)
{
	PgsVerification verification = verify(true);
	const Oid	types[] = {OIDOID, BOOLOID, TEXTOID};
	NullableDatum arrays[lengthof(types)];

	for (int column = 0; column < (int) lengthof(types); column++)
	{
		ArrayBuildState *array = initArrayResult(types[column], CurrentMemoryContext, false);

		for (int i = 0; i < verification.nverdicts; i++)
		{
			const PgsVerdict *verdict = &verification.verdicts[i];
			Datum		row[] = {ObjectIdGetDatum(verdict->oid), BoolGetDatum(verdict->equal), CStringGetTextDatum(verdict->detail)};

			accumArrayResult(array, row[column], false, types[column], CurrentMemoryContext);
		}
		arrays[column] = known(makeArrayResult(array, CurrentMemoryContext));
	}
	return result_row(fcinfo, arrays, lengthof(arrays));
}

/*
 * setup.c
 *		The SQL functions that make and fill the extension's own tables.
 */
#include "postgres.h"

#include <unistd.h>

#include "access/htup_details.h"
#include "access/transam.h"
#include "access/xact.h"
#include "catalog/heap.h"
#include "catalog/namespace.h"
#include "catalog/pg_am.h"
#include "catalog/pg_class.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "commands/extension.h"
#include "common/relpath.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/syscache.h"

PG_FUNCTION_INFO_V1(pgsketch_create_table);
PG_FUNCTION_INFO_V1(pgsketch_track);
PG_FUNCTION_INFO_V1(pgsketch_untrack);

/* The OID also names the table's file, and a dropped table's file stays until the next checkpoint. */
static Oid
unused_system_oid(void)
{
	char	   *directory = GetDatabasePath(MyDatabaseId, MyDatabaseTableSpace);

	for (Oid oid = FirstNormalObjectId - 1; oid >= FirstUnpinnedObjectId; oid--)
		if (!SearchSysCacheExists1(RELOID, ObjectIdGetDatum(oid)) &&
			access(psprintf("%s/%u", directory, oid), F_OK) != 0)
			return oid;
	ereport(ERROR,
			errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("no OID is free for a table of pgsketch"),
			errhint("Run CHECKPOINT, and try again."));
}

/*
 * A publication FOR ALL TABLES would send our rows to subscribers that have
 * no table for them.  It leaves out unlogged tables, which a crash empties and
 * a standby cannot read, and those with an OID below the users' range, such as
 * information_schema's.  This makes one of the latter, with no columns yet.
 */
Datum
pgsketch_create_table(PG_FUNCTION_ARGS)
{
	if (!creating_extension || !superuser())
		ereport(ERROR,
				errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("pgsketch.create_table() is only for the extension's scripts"));
	heap_create_with_catalog(NameStr(*PG_GETARG_NAME(0)), get_namespace_oid("pgsketch", false), InvalidOid,
							 unused_system_oid(), InvalidOid, InvalidOid, GetUserId(), HEAP_TABLE_AM_OID,
							 CreateTemplateTupleDesc(0), NIL, RELKIND_RELATION, RELPERSISTENCE_PERMANENT,
							 false, false, ONCOMMIT_NOOP, (Datum) 0, false, false, false, InvalidOid, NULL);
	CommandCounterIncrement();
	PG_RETURN_VOID();
}

static Oid
function_owner(Oid function)
{
	HeapTuple	tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	Oid			owner;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
	owner = ((Form_pg_proc) GETSTRUCT(tuple))->proowner;
	ReleaseSysCache(tuple);
	return owner;
}

/* Runs a query that gives one value, never null. */
static Datum
select_value(const char *query, int nargs, Oid *types, Datum *args)
{
	bool		isnull;

	if (SPI_execute_with_args(query, nargs, types, args, NULL, false, 1) != SPI_OK_SELECT)
		elog(ERROR, "could not run \"%s\"", query);
	return SPI_getbinval(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1, &isnull);
}

/* After an error, the abort puts the caller back. */
static Datum
select_as_owner(FunctionCallInfo fcinfo, const char *query, int nargs, Oid *types, Datum *args)
{
	Oid			caller;
	int			security;
	Datum		value;

	GetUserIdAndSecContext(&caller, &security);
	SetUserIdAndSecContext(function_owner(fcinfo->flinfo->fn_oid), security | SECURITY_LOCAL_USERID_CHANGE);
	value = select_value(query, nargs, types, args);
	SetUserIdAndSecContext(caller, security);
	return value;
}

/* Plans as the caller and stores as the extension's owner, so the caller has no say in what is stored. */
Datum
pgsketch_track(PG_FUNCTION_ARGS)
{
	Oid			types[] = {TEXTOID, REGROLEOID, InvalidOid};
	Datum		args[] = {PG_GETARG_DATUM(0), ObjectIdGetDatum(GetUserId()), 0};
	Datum		count;

	SPI_connect();
	args[2] = select_value("SELECT ARRAY(SELECT (d.problem, d.tables)::pgsketch.join_problem FROM pgsketch.describe($1) d)",
						   1, types, args);
	types[2] = SPI_gettypeid(SPI_tuptable->tupdesc, 1);
	count = select_as_owner(fcinfo, "SELECT pgsketch.store_tracked($1, $2, $3)", lengthof(args), types, args);
	SPI_finish();
	return count;
}

/* A SECURITY DEFINER function could not tell which role calls it. */
Datum
pgsketch_untrack(PG_FUNCTION_ARGS)
{
	Oid			types[] = {TEXTOID, REGROLEOID};
	Datum		args[] = {PG_GETARG_DATUM(0), ObjectIdGetDatum(GetUserId())};
	Datum		found;

	SPI_connect();
	found = select_as_owner(fcinfo, "SELECT pgsketch.forget_tracked($1, $2)", lengthof(args), types, args);
	SPI_finish();
	return found;
}

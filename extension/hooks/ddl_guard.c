/*
 * ddl_guard.c
 *		Keeps the publication out of the way of the application's DDL.
 *
 * The event triggers of the SQL script act after a command, and work without
 * this library.  Two commands cannot wait for them: SET UNLOGGED refuses a
 * published table, and DROP INDEX CONCURRENTLY commits the loss of a replica
 * identity long before it ends.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/pg_publication.h"
#include "catalog/pg_publication_rel.h"
#include "commands/tablecmds.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "tcop/utility.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "common/compat.h"
#include "hooks/ddl_guard.h"

#define PUBLICATION "pgsketch"

static ProcessUtility_hook_type previous_utility_hook;

/* The table whose identity index is being dropped concurrently. */
static Oid	losing_identity;

List *
pgs_published_tables(void)
{
	Oid			publication = get_publication_oid(PUBLICATION, true);

	return OidIsValid(publication) ? pgs_publication_tables(publication) : NIL;
}

/* The table's row in pg_publication_rel, if it has one. */
static Oid
membership(Oid table)
{
	return GetSysCacheOid2(PUBLICATIONRELMAP, Anum_pg_publication_rel_oid, ObjectIdGetDatum(table),
						   ObjectIdGetDatum(get_publication_oid(PUBLICATION, true)));
}

/*
 * ALTER PUBLICATION would lock the whole publication until commit, and so let
 * migrations of unrelated tables deadlock.  This locks only the table.
 */
static bool
unpublish(Oid table)
{
	ObjectAddress row = {.classId = PublicationRelRelationId};

	LockRelationOid(table, ShareUpdateExclusiveLock);
	row.objectId = membership(table);
	if (!OidIsValid(row.objectId))
		return false;
	PushActiveSnapshot(GetTransactionSnapshot());
	performDeletion(&row, DROP_CASCADE, PERFORM_DELETION_INTERNAL);
	PopActiveSnapshot();
	CommandCounterIncrement();
	return true;
}

PG_FUNCTION_INFO_V1(pgsketch_unpublish);

Datum
pgsketch_unpublish(PG_FUNCTION_ARGS)
{
	PreventCommandIfReadOnly("pgsketch.unpublish()");
	PG_RETURN_BOOL(unpublish(PG_GETARG_OID(0)));
}

static void
before_alter_table(AlterTableStmt *statement)
{
	ListCell   *cell;

	foreach(cell, statement->cmds)
	{
		Oid			table;

		if (lfirst_node(AlterTableCmd, cell)->subtype != AT_SetUnLogged)
			continue;

		/* The command's own lookup: it checks ownership, and then takes its lock. */
		table = AlterTableLookupRelation(statement, AccessExclusiveLock);
		if (OidIsValid(table))
			unpublish(table);
		return;
	}
}

/* DROP INDEX CONCURRENTLY must be the first to write, so this only takes a note. */
static void
before_drop(DropStmt *statement)
{
	List	   *name;
	Oid			index;

	if (!statement->concurrent || statement->removeType != OBJECT_INDEX)
		return;
	name = linitial(statement->objects);
	index = RangeVarGetRelid(makeRangeVarFromNameList(name), NoLock, true);
	if (OidIsValid(index) && get_index_isreplident(index))
		losing_identity = IndexGetRelation(index, true);
}

/* The command's first commit is the one that takes the identity away. */
static void
at_transaction_event(XactEvent event, void *arg)
{
	Oid			table = losing_identity;

	losing_identity = InvalidOid;
	if (event == XACT_EVENT_PRE_COMMIT && OidIsValid(table))
		unpublish(table);
}

static void
process_utility(PlannedStmt *planned, const char *query, bool read_only_tree, ProcessUtilityContext context,
				ParamListInfo params, QueryEnvironment *environment, DestReceiver *dest, QueryCompletion *completion)
{
	Node	   *statement = planned->utilityStmt;

	if ((IsA(statement, AlterTableStmt) || IsA(statement, DropStmt)) &&
		!XactReadOnly && !IsInParallelMode() && OidIsValid(get_publication_oid(PUBLICATION, true)))
	{
		if (IsA(statement, AlterTableStmt))
			before_alter_table((AlterTableStmt *) statement);
		else if (context == PROCESS_UTILITY_TOPLEVEL && !IsTransactionBlock())
			before_drop((DropStmt *) statement);
	}
	(previous_utility_hook ? previous_utility_hook : standard_ProcessUtility)
		(planned, query, read_only_tree, context, params, environment, dest, completion);
}

void
pgs_ddl_guard_init(void)
{
	previous_utility_hook = ProcessUtility_hook;
	ProcessUtility_hook = process_utility;
	RegisterXactCallback(at_transaction_event, NULL);
}

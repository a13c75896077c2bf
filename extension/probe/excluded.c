/*
 * excluded.c
 *		Keeping probes from what "pgsketch init --exclude" names.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/sysattr.h"
#include "access/table.h"
#include "catalog/namespace.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "common/compat.h"
#include "probe/excluded.h"

/* A field of a row of pgsketch.excluded as text, or NULL. */
static char *
field(Relation list, HeapTuple row, const char *name)
{
	return SPI_getvalue(row, RelationGetDescr(list), SPI_fnumber(RelationGetDescr(list), name));
}

static bool
has_oid(Relation list, HeapTuple row, const char *name, Oid oid)
{
	bool		isnull;
	Datum		value = SPI_getbinval(row, RelationGetDescr(list), SPI_fnumber(RelationGetDescr(list), name), &isnull);

	return !isnull && DatumGetObjectId(value) == oid;
}

/* The column that a row excludes from a table, 0 for all of them, or -1 for none. */
static AttrNumber
excluded_column(Relation list, HeapTuple row, Oid table)
{
	char	   *name = field(list, row, "attname");
	char	   *table_name = field(list, row, "table_name");
	char	   *number = field(list, row, "attnum");

	/* A row has only names until the sidecar has tied it to a table. */
	if (name == NULL)
	{
		if (strcmp(field(list, row, "schema_name"), get_namespace_name(get_rel_namespace(table))) != 0 ||
			(table_name[0] != '\0' && strcmp(table_name, get_rel_name(table)) != 0))
			return -1;
		name = field(list, row, "column_name");
	}
	else if (!has_oid(list, row, "relation", table))
		return -1;
	else if (number != NULL && has_oid(list, row, "attrelid", table))
		return atoi(number);
	return name[0] == '\0' ? 0 : get_attnum(table, name) > 0 ? get_attnum(table, name) : -1;
}

static bool
reads(const PlannedStmt *plan, Relation list, HeapTuple row)
{
	ListCell   *cell;

	foreach(cell, plan->rtable)
	{
		const RangeTblEntry *rte = lfirst(cell);
		AttrNumber	column = rte->rtekind == RTE_RELATION ? excluded_column(list, row, rte->relid) : -1;

		if (column == 0 || (column > 0 && (pgs_may_read_column(plan, rte, column) || pgs_may_read_column(plan, rte, 0))))
			return true;
	}
	return false;
}

bool
pgs_reads_excluded(const PlannedStmt *plan)
{
	Oid			relid = get_relname_relid("excluded", get_namespace_oid("pgsketch", true));
	bool		found = false;
	Relation	list;

	if (!OidIsValid(relid))
		return false;
	list = table_open(relid, AccessShareLock);
	if (list->rd_rel->relkind == RELKIND_RELATION && superuser_arg(list->rd_rel->relowner) &&
		SPI_fnumber(RelationGetDescr(list), "attrelid") > 0)
	{
		SysScanDesc scan = systable_beginscan(list, InvalidOid, false, SnapshotSelf, 0, NULL);
		HeapTuple	row;

		while (!found && (row = systable_getnext(scan)) != NULL)
			found = reads(plan, list, row);
		systable_endscan(scan);
	}
	table_close(list, AccessShareLock);
	return found;
}

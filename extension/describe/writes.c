/*
 * writes.c
 *		This session's writes that the sidecar has not seen.
 *
 * A script that fills a table and then joins it plans that join before the
 * rows have reached the sidecar, even if it commits in between.  A confident
 * "one row" would be far worse than PostgreSQL's guess from the table's size.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "utils/pgstat_internal.h"

#include "common/compat.h"
#include "describe/baserel.h"
#include "describe/writes.h"

/* What this session has committed to one table, and the sidecar may not have applied. */
typedef struct Commits
{
	Oid			table;
	double		rows;
	XLogRecPtr	end;			/* of the last */
} Commits;

/* The latest, oldest first. */
static Commits recent[128];
static int	nrecent;

static double
rows_of(const PgStat_TableXactStatus *xact)
{
	return xact->tuples_inserted + xact->tuples_updated + xact->tuples_deleted;
}

/* Merges the oldest entry that has a later one for its table into that, or else drops the oldest. */
static void
make_room(void)
{
	int			victim = -1;

	for (int i = 0; victim < 0 && i < nrecent; i++)
		for (int later = i + 1; victim < 0 && later < nrecent; later++)
			if (recent[later].table == recent[i].table)
			{
				recent[later].rows += recent[i].rows;
				victim = i;
			}
	victim = Max(victim, 0);
	nrecent--;
	memmove(&recent[victim], &recent[victim + 1], (nrecent - victim) * sizeof(Commits));
}

static void
at_transaction_event(XactEvent event, void *arg)
{
	static PgStat_SubXactStatus *committing;

	/* The lookup may allocate, and so must not wait until failing is no longer allowed. */
	if (event == XACT_EVENT_PRE_COMMIT)
		committing = TransactionIdIsValid(GetTopTransactionIdIfAny()) ? pgstat_get_xact_stack_level(1) : NULL;
	else if (event == XACT_EVENT_COMMIT && committing != NULL)
	{
		for (PgStat_TableXactStatus *xact = committing->first; xact; xact = xact->next)
		{
			Oid			table = pgs_counted_table(xact->parent);

			if (table < FirstNormalObjectId || rows_of(xact) == 0)
				continue;
			if (nrecent == lengthof(recent))
				make_room();
			recent[nrecent++] = (Commits) {table, rows_of(xact), XactLastCommitEnd};
		}
		committing = NULL;
	}
}

/*
 * The functions behind pg_stat_xact_all_tables would add the rows of earlier
 * transactions whose statistics are not yet flushed.
 */
static double
uncommitted_rows(Oid table)
{
	PgStat_EntryRef *entry = pgstat_fetch_pending_entry(PGSTAT_KIND_RELATION, MyDatabaseId, table);
	double		rows = 0;

	if (entry == NULL)
		return 0;
	for (PgStat_TableXactStatus *xact = ((PgStat_TableStatus *) entry->pending)->trans; xact; xact = xact->upper)
		rows += rows_of(xact);
	return rows;
}

static double
rows_committed_after(Oid table, XLogRecPtr position)
{
	double		rows = 0;

	for (int i = nrecent - 1; i >= 0 && recent[i].end > position; i--)
		if (recent[i].table == table)
			rows += recent[i].rows;
	return rows;
}

PgsOwnWrites
pgs_own_writes(const PgsLevel *level, const PgsMember *member)
{
	bool		writing = TransactionIdIsValid(GetTopTransactionIdIfAny());
	PgsOwnWrites own = {0};
	ListCell   *cell;

	foreach(cell, member->leaves)
	{
		Oid			table = pgs_table_of(level, lfirst(cell));

		own.uncommitted += writing ? uncommitted_rows(table) : 0;
		own.unapplied += rows_committed_after(table, level->answer->applied_lsn);
	}
	return own;
}

void
pgs_writes_init(void)
{
	RegisterXactCallback(at_transaction_event, NULL);
}

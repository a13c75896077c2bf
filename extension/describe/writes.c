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

/*
 * Unseen writes spoil an answer if they touch more than this share of the
 * table, or outnumber both the rows that pass its filters and a handful.
 */
#define WRITTEN_SHARE	0.1
#define WRITTEN_HANDFUL 100

/* More than a handful of rows, written to one table by one transaction. */
typedef struct Load
{
	Oid			table;
	double		rows;
	XLogRecPtr	commit_end;
} Load;

/* The latest, in a ring. */
static Load loads[64];
static int	next_load;

static double
rows_of(const PgStat_TableXactStatus *xact)
{
	return xact->tuples_inserted + xact->tuples_updated + xact->tuples_deleted;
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
			if (rows_of(xact) <= WRITTEN_HANDFUL)
				continue;
			loads[next_load] = (Load) {pgs_counted_table(xact->parent), rows_of(xact), XactLastCommitEnd};
			next_load = (next_load + 1) % lengthof(loads);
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

	for (int i = 0; i < lengthof(loads); i++)
		if (loads[i].table == table && loads[i].commit_end > position)
			rows += loads[i].rows;
	return rows;
}

const char *
pgs_own_writes_obstacle(const PgsLevel *level, const PgsMember *member, double filtered_rows)
{
	bool		writing = TransactionIdIsValid(GetTopTransactionIdIfAny());
	double		tolerated = Min(WRITTEN_SHARE * member->total_rows, Max(filtered_rows, WRITTEN_HANDFUL));
	double		uncommitted = 0;
	double		unapplied = 0;
	ListCell   *cell;

	if (writing && !pgstat_track_counts)
		return "this transaction has uncommitted writes, and with track_counts off their extent is unknown";

	foreach(cell, member->leaves)
	{
		Oid			table = pgs_table_of(level, lfirst(cell));

		uncommitted += writing ? uncommitted_rows(table) : 0;
		unapplied += rows_committed_after(table, level->answer->applied_lsn);
	}
	if (uncommitted > tolerated)
		return "this transaction has uncommitted writes to much of the table";
	if (uncommitted + unapplied > tolerated)
		return "this session has just written much of the table, and the sidecar has yet to apply that";
	return NULL;
}

void
pgs_writes_init(void)
{
	RegisterXactCallback(at_transaction_event, NULL);
}

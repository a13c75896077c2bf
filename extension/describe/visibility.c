/*
 * visibility.c
 *		What the statement sees, for the sidecar to compare with its state.
 *
 * The sidecar counts the latest committed rows.  A statement sees older ones
 * under REPEATABLE READ, with an imported snapshot, in a stable function or on
 * a standby that is behind.  It sees a renamed enum label before the sidecar.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "access/xact.h"
#include "utils/catcache.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "describe/visibility.h"

/* With more transactions running than this, all since the oldest count as unseen. */
#define MAX_RUNNING 1024

static Snapshot
statement_snapshot(void)
{
	return ActiveSnapshotSet() && GetActiveSnapshot()->snapshot_type == SNAPSHOT_MVCC ? GetActiveSnapshot() : NULL;
}

static void
describe_snapshot(Snapshot snapshot, PgsProblem *problem)
{
	/* A standby lists all its running transactions as subtransactions. */
	int			count = snapshot->takenDuringRecovery ? snapshot->subxcnt : snapshot->xcnt;

	problem->snapshot = palloc(sizeof(PgsSnapshot));
	if (count > MAX_RUNNING)
		*problem->snapshot = (PgsSnapshot) {.xmax = snapshot->xmin};
	else
		*problem->snapshot = (PgsSnapshot) {
			snapshot->xmax, count, snapshot->takenDuringRecovery ? snapshot->subxip : snapshot->xip
		};
}

static uint64
enum_version(Oid type)
{
	CatCList   *labels = SearchSysCacheList1(ENUMTYPOIDNAME, ObjectIdGetDatum(type));
	uint64		version = 0;

	for (int i = 0; i < labels->n_members; i++)
		version += HeapTupleHeaderGetRawXmin(labels->members[i]->tuple.t_data);
	ReleaseCatCacheList(labels);
	return version;
}

static void
describe_enums(const PgsMember *member, PgsProblem *problem)
{
	for (int slot = 0; slot < list_length(member->types); slot++)
	{
		Size		size = (problem->nenums + 1) * sizeof(PgsEnum);
		Oid			type;

		if (list_nth_int(member->types, slot) != PGS_TYPE_ENUM)
			continue;
		type = getBaseType(get_atttype(member->rte->relid, list_nth_int(member->attnums, slot)));
		problem->enums = problem->enums ? repalloc(problem->enums, size) : palloc(size);
		problem->enums[problem->nenums++] = (PgsEnum) {member->index, type, enum_version(type)};
	}
}

void
pgs_describe_visibility(const PgsLevel *level, PgsProblem *problem)
{
	Snapshot	snapshot = statement_snapshot();

	if (snapshot)
		describe_snapshot(snapshot, problem);
	for (int i = 0; i < level->nasked; i++)
		describe_enums(&level->members[i], problem);
}

bool
pgs_is_newer_than_snapshot(HeapTuple tuple)
{
	Snapshot	snapshot = statement_snapshot();
	TransactionId writer = HeapTupleHeaderGetXmin(tuple->t_data);

	/* A cached row may have been frozen since, so one that seems to come from the future is very old. */
	return snapshot && XidInMVCCSnapshot(writer, snapshot) && !TransactionIdIsCurrentTransactionId(writer) &&
		TransactionIdPrecedes(writer, ReadNextTransactionId());
}

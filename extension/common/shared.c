/*
 * shared.c
 *		Shared memory that needs no reservation at server start.
 *
 * A region is a dynamic segment, so that it works however the library was
 * loaded.  The few bytes that lead to it come from the spare room of the main
 * segment.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/dsm.h"
#include "storage/ipc.h"
#include "storage/shmem.h"
#include "utils/resowner.h"

#include "common/clock.h"
#include "common/compat.h"
#include "common/shared.h"

#define TRANCHE		"pgsketch"
#define RETRY_MS	60000

typedef struct Anchor
{
	LWLock		lock;			/* guards the handle */
	dsm_handle	handle;
} Anchor;

static Anchor *
find_anchor(const char *name)
{
	Anchor	   *anchor;
	bool		found;

	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	anchor = ShmemInitStruct(name, sizeof(Anchor), &found);
	if (!found)
	{
		LWLockInitialize(&anchor->lock, pgs_new_tranche(TRANCHE));
		anchor->handle = DSM_HANDLE_INVALID;
	}
	LWLockRelease(AddinShmemInitLock);
	pgs_name_tranche(anchor->lock.tranche, TRANCHE);
	return anchor;
}

static void
detach(dsm_segment *segment, Datum argument)
{
	PgsRegion  *region = (PgsRegion *) DatumGetPointer(argument);

	if (region->before_detach)
		region->before_detach();
	region->memory = NULL;
}

static void
map_region(PgsRegion *region)
{
	Anchor	   *anchor = find_anchor(region->name);
	dsm_segment *segment;

	LWLockAcquire(&anchor->lock, LW_EXCLUSIVE);
	if (anchor->handle == DSM_HANDLE_INVALID)
	{
		segment = dsm_create(region->size, 0);
		memset(dsm_segment_address(segment), 0, region->size);
		region->initialize(dsm_segment_address(segment), anchor->lock.tranche);
		dsm_pin_segment(segment);
		anchor->handle = dsm_segment_handle(segment);
		LWLockRelease(&anchor->lock);
	}
	else
	{
		LWLockRelease(&anchor->lock);
		segment = dsm_attach(anchor->handle);
		if (segment == NULL)
			elog(ERROR, "the segment has gone");
	}
	on_dsm_detach(segment, detach, PointerGetDatum(region));
	dsm_pin_mapping(segment);
	region->memory = dsm_segment_address(segment);
}

/* Returns the error, if there is one. */
static ErrorData *
try_to_map(PgsRegion *region)
{
	MemoryContext context = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	ErrorData  *volatile error = NULL;

	BeginInternalSubTransaction(NULL);
	PG_TRY();
	{
		map_region(region);
		ReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(context);
		error = CopyErrorData();
		FlushErrorState();
		RollbackAndReleaseCurrentSubTransaction();
	}
	PG_END_TRY();
	MemoryContextSwitchTo(context);
	CurrentResourceOwner = owner;
	return error;
}

void *
pgs_attach(PgsRegion *region)
{
	ErrorData  *error;

	/* No subtransaction can start during a parallel query. */
	if (region->memory != NULL || IsInParallelMode() || proc_exit_inprogress || pgs_now() < region->retry_at)
		return region->memory;

	error = try_to_map(region);
	if (error == NULL)
		return region->memory;
	if (ERRCODE_TO_CATEGORY(error->sqlerrcode) == ERRCODE_OPERATOR_INTERVENTION)
		ReThrowError(error);
	region->retry_at = pgs_now() + RETRY_MS;
	ereport(LOG,
			(errmsg("could not get %zu kB of dynamic shared memory for \"%s\": %s",
					region->size / 1024, region->name, error->message),
			 errhint("Make room in /dev/shm.  Until then statements get PostgreSQL's own plans."),
			 errhidestmt(true)));
	return NULL;
}

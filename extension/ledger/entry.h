/*
 * entry.h
 *		One statement of one role, as the ledger keeps it in memory and on disk.
 */
#ifndef PGSKETCH_ENTRY_H
#define PGSKETCH_ENTRY_H

#include "datatype/timestamp.h"

#include "ledger/history.h"

#define PGS_BUCKETS		512
#define PGS_BUCKET_SIZE 8
#define PGS_ENTRIES		(PGS_BUCKETS * PGS_BUCKET_SIZE)
#define PGS_REASON_SIZE 128

typedef struct PgsKey
{
	uint64		query_id;		/* 0 in an unused entry */
	Oid			database;
	Oid			role;
} PgsKey;

typedef struct PgsEntry
{
	PgsKey		key;
	TimestampTz last_seen;		/* the start of its latest statement */
	double		usage;			/* the least used entry of a bucket makes way */
	PgsHistory	history;
	char		reason[PGS_REASON_SIZE];	/* why the latest request gave nothing, if so */
	char		query[1024];	/* without constants */
} PgsEntry;

#endif							/* PGSKETCH_ENTRY_H */

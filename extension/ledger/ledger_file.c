/*
 * ledger_file.c
 *		The ledger on disk.
 *
 * The file is an array of records, one for each slot, with holes where none
 * was written:
 *
 *		version (4 bytes) | CRC-32C of the entry (4) | PgsEntry
 *
 * It is never synced.  A record that a crash has torn fails its checksum, and
 * that one statement is learned again.
 */
#include "postgres.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/file_perm.h"
#include "port/pg_crc32c.h"

#include "ledger/ledger_file.h"

#define PATH	"pg_stat/pgsketch.statements"
#define VERSION 1

typedef struct Record
{
	uint32		version;
	pg_crc32c	checksum;
	PgsEntry	entry;
} Record;

StaticAssertDecl(sizeof(PgsEntry) == 2800, "a new layout needs a new VERSION, and a reader for the old one");

static pg_crc32c
checksum_of(const PgsEntry *entry)
{
	pg_crc32c	checksum;

	INIT_CRC32C(checksum);
	COMP_CRC32C(checksum, entry, sizeof(PgsEntry));
	FIN_CRC32C(checksum);
	return checksum;
}

static void
log_failure(const char *action)
{
	ereport(LOG,
			(errcode_for_file_access(),
			 errmsg("pgsketch could not %s \"%s\": %m", action, PATH),
			 errdetail("What it has learned about statements will not outlast a restart."),
			 errhidestmt(true)));
}

void
pgs_read_ledger_file(PgsEntry *entries)
{
	int			file = open(PATH, O_RDONLY | O_CLOEXEC);
	int			damaged = 0;
	Record		record;

	if (file < 0)
	{
		if (errno != ENOENT)
			log_failure("open");
		return;
	}
	for (int slot = 0; slot < PGS_ENTRIES && read(file, &record, sizeof(record)) == sizeof(record); slot++)
	{
		if (record.version == VERSION && EQ_CRC32C(record.checksum, checksum_of(&record.entry)))
			memcpy(&entries[slot], &record.entry, sizeof(PgsEntry));
		else if (record.version != 0)
			damaged++;
	}
	close(file);
	if (damaged > 0)
		ereport(LOG,
				(errmsg("pgsketch skipped %d records of \"%s\" that are damaged or of a later version", damaged, PATH),
				 errdetail("Those statements will be learned again."),
				 errhidestmt(true)));
}

/* The server's own way of opening files is closed down by the time a session ends. */
int
pgs_open_ledger_file(void)
{
	int			file = open(PATH, O_WRONLY | O_CREAT | O_CLOEXEC, pg_file_create_mode);

	if (file < 0)
		log_failure("open");
	return file;
}

bool
pgs_write_entry(int file, int slot, const PgsEntry *entry)
{
	Record		record;

	record.version = VERSION;
	record.checksum = checksum_of(entry);
	memcpy(&record.entry, entry, sizeof(PgsEntry));
	errno = ENOSPC;				/* a short write sets none */
	if (pwrite(file, &record, sizeof(record), (off_t) slot * sizeof(record)) == sizeof(record))
		return true;
	log_failure("write");
	return false;
}

void
pgs_close_ledger_file(int file)
{
	if (file >= 0)
		close(file);
}

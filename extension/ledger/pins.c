/*
 * pins.c
 *		The statements for which a DBA has made the choice.
 *
 * Pins are apart from the ledger because they must never make way, and must
 * outlast a crash.  They are in a file and not a table so that a standby can
 * have its own.  The file is text:
 *
 *		pgsketch pins 1
 *		DATABASE-OID QUERY-ID on|off
 *		...
 */
#include "postgres.h"

#include <unistd.h>

#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/syscache.h"

#include "common/shared.h"
#include "ledger/pins.h"

#define PATH		"pg_stat/pgsketch.pins"
#define NEW_PATH	PATH ".new"
#define HEADER		"pgsketch pins 1\n"
#define MAX_PINS	1000

typedef struct PinList
{
	int			count;
	PgsPin		pins[MAX_PINS]; /* sorted */
} PinList;

typedef struct Pins
{
	LWLock		change_lock;	/* held while the file is written, so that planning need not wait for that */
	LWLock		lock;
	PinList		list;
} Pins;

static void initialize(void *memory, int tranche);

static PgsRegion region = {"pgsketch pins 1", sizeof(Pins), initialize, NULL};

#define PINS ((Pins *) region.memory)

static int
compare_pins(const void *a, const void *b)
{
	const PgsPin *left = a;
	const PgsPin *right = b;

	if (left->query_id != right->query_id)
		return left->query_id < right->query_id ? -1 : 1;
	return (left->database > right->database) - (left->database < right->database);
}

static bool
parse_pin(const char *line, PgsPin *pin)
{
	long long	query_id;
	char		choice[5];

	if (sscanf(line, "%u %lld %4s", &pin->database, &query_id, choice) != 3)
		return false;
	pin->query_id = (uint64) query_id;
	pin->choice = strcmp(choice, "on") == 0 ? PGS_PINNED_ON : PGS_PINNED_OFF;
	return pin->choice == PGS_PINNED_ON || strcmp(choice, "off") == 0;
}

/* Takes every pin that it can, and returns the number of the first line that is none, or 0. */
static int
read_pins(PinList *list)
{
	FILE	   *file = AllocateFile(PATH, "r");
	char		line[128];
	int			bad_line = 0;

	if (file == NULL)
		return errno == ENOENT ? 0 : 1;
	if (fgets(line, sizeof(line), file) == NULL || strcmp(line, HEADER) != 0)
		bad_line = 1;
	for (int number = 2; bad_line != 1 && fgets(line, sizeof(line), file) != NULL; number++)
	{
		if (list->count < MAX_PINS && parse_pin(line, &list->pins[list->count]))
			list->count++;
		else if (bad_line == 0)
			bad_line = number;
	}
	FreeFile(file);
	qsort(list->pins, list->count, sizeof(PgsPin), compare_pins);
	return bad_line;
}

static void
report_bad_line(int level, int number)
{
	ereport(level,
			(errcode(ERRCODE_CONFIG_FILE_ERROR),
			 errmsg("pgsketch cannot read line %d of \"%s\" in the data directory", number, PATH),
			 errhint("Mend or remove the file.  It is read again at the next call of pgsketch.pin.")));
}

static void
initialize(void *memory, int tranche)
{
	Pins	   *pins = memory;
	int			bad_line = read_pins(&pins->list);

	LWLockInitialize(&pins->change_lock, tranche);
	LWLockInitialize(&pins->lock, tranche);
	if (bad_line != 0)
		report_bad_line(LOG, bad_line);
}

bool
pgs_pins_open(void)
{
	return pgs_attach(&region) != NULL;
}

PgsChoice
pgs_pin_of(uint64 query_id)
{
	PgsPin		wanted = {.query_id = query_id, .database = MyDatabaseId};
	const PgsPin *found;
	PgsChoice	choice;

	/* Most servers have no pin, and then planning takes no lock here. */
	if (*(volatile int *) &PINS->list.count == 0)
		return PGS_AUTO;
	LWLockAcquire(&PINS->lock, LW_SHARED);
	found = bsearch(&wanted, PINS->list.pins, PINS->list.count, sizeof(PgsPin), compare_pins);
	choice = found ? found->choice : PGS_AUTO;
	LWLockRelease(&PINS->lock);
	return choice;
}

static PinList *
copy_list(void)
{
	PinList    *copy = palloc(sizeof(PinList));

	LWLockAcquire(&PINS->lock, LW_SHARED);
	*copy = PINS->list;
	LWLockRelease(&PINS->lock);
	return copy;
}

List *
pgs_list_pins(void)
{
	PinList    *list = copy_list();
	List	   *ours = NIL;

	for (int i = 0; i < list->count; i++)
		if (list->pins[i].database == MyDatabaseId)
			ours = lappend(ours, &list->pins[i]);
	return ours;
}

static void
write_pins(const PinList *list)
{
	FILE	   *file = AllocateFile(NEW_PATH, "w");
	bool		written = file != NULL && fputs(HEADER, file) >= 0;

	for (const PgsPin *pin = list->pins; written && pin < list->pins + list->count; pin++)
		written = fprintf(file, "%u %lld %s\n", pin->database, (long long) pin->query_id,
						  pin->choice == PGS_PINNED_ON ? "on" : "off") > 0;
	if (!written || FreeFile(file) != 0)
		ereport(ERROR, (errcode_for_file_access(), errmsg("could not write file \"%s\": %m", NEW_PATH)));
	durable_rename(NEW_PATH, PATH, ERROR);
}

/* The databases that have pins and are no more.  Catalogs must not be read under a lock. */
static List *
dropped_databases(void)
{
	PinList    *list = copy_list();
	List	   *dropped = NIL;

	for (int i = 0; i < list->count; i++)
		if (!SearchSysCacheExists1(DATABASEOID, ObjectIdGetDatum(list->pins[i].database)))
			dropped = list_append_unique_oid(dropped, list->pins[i].database);
	return dropped;
}

void
pgs_set_pin(uint64 query_id, PgsChoice choice)
{
	PgsPin		pin = {.query_id = query_id, .database = MyDatabaseId, .choice = choice};
	List	   *dropped = dropped_databases();
	PinList    *list = palloc0(sizeof(PinList));
	int			bad_line;
	int			kept = 0;

	LWLockAcquire(&PINS->change_lock, LW_EXCLUSIVE);
	/* Writing over a file that cannot be read would lose the pins in it. */
	bad_line = read_pins(list);
	if (bad_line != 0)
		report_bad_line(ERROR, bad_line);

	for (int i = 0; i < list->count; i++)
		if (compare_pins(&list->pins[i], &pin) != 0 && !list_member_oid(dropped, list->pins[i].database))
			list->pins[kept++] = list->pins[i];
	if (choice != PGS_AUTO && kept == MAX_PINS)
		ereport(ERROR,
				(errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				 errmsg("a server can have at most %d pinned statements", MAX_PINS),
				 errhint("Set some to \"auto\", or set pgsketch.mode for their role or database.")));
	if (choice != PGS_AUTO)
		list->pins[kept++] = pin;
	list->count = kept;
	qsort(list->pins, list->count, sizeof(PgsPin), compare_pins);
	write_pins(list);

	LWLockAcquire(&PINS->lock, LW_EXCLUSIVE);
	PINS->list = *list;
	LWLockRelease(&PINS->lock);
	LWLockRelease(&PINS->change_lock);
}

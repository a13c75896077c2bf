/*
 * replay.c
 *		Row counts given in pgsketch.replay, in place of the sidecar's.
 *
 * The setting looks like 'a=100; a b=2500'.  It puts true counts, or another
 * method's estimates, through the same injection as ours.
 */
#include "postgres.h"

#include <math.h>

#include "utils/guc.h"

#include "describe/replay.h"

#define SPACE " \t\r\n"

char	   *pgsketch_replay;

/* Parses the entry of the given length.  Its aliases end where its "=" is. */
static bool
parse_entry(const char *entry, size_t length, double *rows)
{
	const char *equals = memchr(entry, '=', length);
	char	   *end;

	if (equals == NULL || equals == entry)
		return false;
	*rows = strtod(equals + 1, &end);
	return end > equals + 1 && end + strspn(end, SPACE) == entry + length && isfinite(*rows) && *rows >= 0;
}

/* Moves to the next entry and returns its length, which is 0 at the end. */
static size_t
next_entry(const char **cursor)
{
	*cursor += strspn(*cursor, SPACE ";");
	return strcspn(*cursor, ";");
}

/* Returns the first entry that is malformed, or NULL. */
static const char *
find_bad_entry(const char *setting)
{
	size_t		length;
	double		rows;

	for (; (length = next_entry(&setting)) > 0; setting += length)
		if (!parse_entry(setting, length, &rows))
			return pnstrdup(setting, length);
	return NULL;
}

static bool
check_replay(char **value, void **extra, GucSource source)
{
	const char *bad_entry = find_bad_entry(*value);

	if (bad_entry == NULL)
		return true;
	GUC_check_errdetail("Entry \"%s\" is not a list of aliases, \"=\" and a row count.", bad_entry);
	GUC_check_errhint("An example is 'a=100; a b=2500'.");
	return false;
}

void
pgs_replay_init(void)
{
	DefineCustomStringVariable("pgsketch.replay",
							   "Gives row counts by set of aliases, in place of the sidecar's.",
							   "It is for benchmarks and tests.",
							   &pgsketch_replay, "",
							   PGC_SUSET, GUC_NOT_IN_SAMPLE, check_replay, NULL, NULL);
}

static PgsSet
find_alias(const PgsLevel *level, const char *alias, size_t length)
{
	for (int i = 0; i < level->nmembers; i++)
	{
		const char *name = level->members[i].rte->eref->aliasname;

		if (strncmp(name, alias, length) == 0 && name[length] == '\0')
			return PGS_ONLY(i);
	}
	return 0;
}

/* The members that an entry names, or none if the level lacks one of them. */
static PgsSet
find_aliases(const PgsLevel *level, const char *entry)
{
	PgsSet		set = 0;

	while (*entry != '=')
	{
		size_t		length = strcspn(entry, SPACE "=");
		PgsSet		member = find_alias(level, entry, length);

		if (member == 0)
			return 0;
		set |= member;
		entry += length;
		entry += strspn(entry, SPACE);
	}
	return set;
}

PgsEstimates *
pgs_replay_answer(const PgsLevel *level)
{
	PgsEstimates *answer = palloc0(sizeof(PgsEstimates));
	const char *entry;
	size_t		length;
	int			nentries = 0;

	for (entry = pgsketch_replay; (length = next_entry(&entry)) > 0; entry += length)
		nentries++;
	answer->plans = palloc(nentries * sizeof(PgsPlan));
	answer->nrelations = level->nmembers;
	answer->relations = palloc0(level->nmembers * sizeof(PgsRelationAnswer));

	for (entry = pgsketch_replay; (length = next_entry(&entry)) > 0; entry += length)
	{
		PgsSet		set = find_aliases(level, entry);
		double		rows;

		if (set != 0 && parse_entry(entry, length, &rows))
			answer->plans[answer->nplans++] = (PgsPlan) {set, rows, rows, rows, PGS_SOURCE_EXACT, false};
	}
	return answer;
}

/*
 * marks.c
 *		The constants with which a statement was slow.
 *
 * A mark first matches only the very constants of the slow run.  If another
 * slow run has some of them, and a quick run does not, the mark narrows to
 * those.  So one customer is recognized although a timestamp beside it changes
 * with every run.
 */
#include <string.h>

#include "ledger/marks.h"

#define ALL_POSITIONS ((1 << PGS_CONSTANTS) - 1)

static unsigned
equal_positions(const PgsConstants *a, const PgsConstants *b)
{
	unsigned	positions = 0;

	for (int i = 0; i < PGS_CONSTANTS; i++)
		positions |= (unsigned) (a->hashes[i] == b->hashes[i]) << i;
	return positions;
}

static bool
matches(const PgsMark *mark, const PgsConstants *constants)
{
	return (mark->positions & ~equal_positions(&mark->constants, constants)) == 0;
}

static int
count(const PgsMarks *marks)
{
	int			n = 0;

	while (n < PGS_MARKS && marks->marks[n].positions != 0)
		n++;
	return n;
}

bool
pgs_is_marked(const PgsMarks *marks, const PgsConstants *constants)
{
	for (int i = count(marks) - 1; i >= 0; i--)
		if (matches(&marks->marks[i], constants))
			return true;
	return false;
}

void
pgs_mark(PgsMarks *marks, const PgsConstants *constants)
{
	unsigned	unusual = ~equal_positions(constants, &marks->last_quick);
	int			n = count(marks);

	if (pgs_is_marked(marks, constants))
		return;
	for (PgsMark *mark = marks->marks; mark < marks->marks + n; mark++)
	{
		unsigned	shared = mark->positions & equal_positions(&mark->constants, constants);

		if ((shared & unusual) != 0)
		{
			mark->positions = shared;
			return;
		}
	}
	memmove(&marks->marks[1], &marks->marks[0], (PGS_MARKS - 1) * sizeof(PgsMark));
	marks->marks[0] = (PgsMark) {.constants = *constants, .positions = ALL_POSITIONS};
}

void
pgs_unmark(PgsMarks *marks, const PgsConstants *constants)
{
	int			n = count(marks);
	int			kept = 0;

	for (int i = 0; i < n; i++)
		if (!matches(&marks->marks[i], constants))
			marks->marks[kept++] = marks->marks[i];
	memset(marks->marks + kept, 0, (n - kept) * sizeof(PgsMark));
}

/*
 * pgsketch.c
 *		Loading the library.
 *
 * The planner's side runs in this order:
 *
 *		statement.c		wraps a run of the planner, and keeps its time budget
 *		scan.c			is called for the first scan of a query level, and starts
 *		level.c			which chooses the tables to ask about (member.c, pinned.c),
 *						describes them (filter.c, graph.c, group.c) and asks once
 *		estimate.c		turns the answer into the rows of each scan and join
 *		join.c			has each join costed with those rows (selectivity.c)
 */
#include "postgres.h"

#include "fmgr.h"
#include "utils/guc.h"

#include "client.h"
#include "group.h"
#include "guard.h"
#include "join.h"
#include "mark.h"
#include "scan.h"
#include "settings.h"
#include "statement.h"
#include "writes.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

void
_PG_init(void)
{
	pgs_settings_init();
	pgs_client_init();
	MarkGUCPrefixReserved("pgsketch");

	pgs_guard_init();
	pgs_writes_init();
	pgs_statement_init();
	pgs_scan_init();
	pgs_join_init();
	pgs_group_init();
	pgs_mark_init();
}

/*
 * pgsketch.c
 *		Loading the library.
 *
 * docs/internals/architecture.md shows the layers, and follows a query through them.
 */
#include "postgres.h"

#include "fmgr.h"
#include "utils/guc.h"

#include "common/settings.h"
#include "describe/replay.h"
#include "describe/writes.h"
#include "hooks/ddl_guard.h"
#include "hooks/executor.h"
#include "hooks/explain_line.h"
#include "hooks/group.h"
#include "hooks/join.h"
#include "hooks/log_line.h"
#include "hooks/planner.h"
#include "hooks/result.h"
#include "hooks/scan.h"
#include "link/client.h"
#include "probe/sandbox.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

void
_PG_init(void)
{
	pgs_settings_init();
	pgs_replay_init();
	pgs_client_init();
	MarkGUCPrefixReserved("pgsketch");

	pgs_ddl_guard_init();
	pgs_writes_init();
	pgs_sandbox_init();
	pgs_planner_init();
	pgs_executor_init();
	pgs_scan_init();
	pgs_join_init();
	pgs_group_init();
	pgs_result_init();
	pgs_explain_line_init();
	pgs_log_line_init();
}

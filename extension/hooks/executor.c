/*
 * executor.c
 *		Timing the runs of tagged plans.
 *
 * A run is entered when the executor's memory is freed, which happens however
 * it ends: a cancelled statement never reaches ExecutorEnd.
 */
#include "postgres.h"

#include "lib/ilist.h"
#include "storage/ipc.h"
#include "tcop/pquery.h"

#include "common/clock.h"
#include "common/compat.h"
#include "common/settings.h"
#include "hooks/custom_plan.h"
#include "hooks/executor.h"
#include "hooks/log_line.h"
#include "ledger/cpu_time.h"
#include "ledger/ledger.h"
#include "ledger/plan_pairs.h"
#include "ledger/plan_tag.h"
#include "probe/sandbox.h"

typedef enum Progress
{
	NOT_RUN,
	RUNNING,
	RAN,
	CANCELLED,
	FAILED
} Progress;

typedef struct Timing
{
	dlist_node	node;
	MemoryContextCallback when_freed;
	const QueryDesc *query;
	PlannedStmt *generic;		/* the caller's plan, if a custom one runs in its place */
	bool		recorded;		/* not under EXPLAIN */
	PgsKey		key;
	PgsTag		tag;
	Progress	progress;
	double		ms;
	double		running_since;
	PgsUsage	at_start;
} Timing;

static ExecutorStart_hook_type previous_start;
static ExecutorRun_hook_type previous_run;
static ExecutorFinish_hook_type previous_finish;
static ExecutorEnd_hook_type previous_end;

static dlist_head timings = DLIST_STATIC_INIT(timings);
static int	depth;				/* executors that are running */
static Portal executing;		/* the portal of the innermost of them */

bool
pgs_is_explaining(void)
{
	if (!pgsketch_record)
		return true;
	/* The statements of a function that EXPLAIN ANALYZE calls are ordinary runs. */
	return ActivePortal != NULL && ActivePortal->commandTag == CMDTAG_EXPLAIN && ActivePortal != executing;
}

static void
enter_run(void *argument)
{
	Timing	   *timing = argument;
	PgsRun		run = {.reused = timing->tag.has_run};
	PgsReplan	replan = PGS_KEEP_PLAN;
	PgsEntry   *entry;

	dlist_delete(&timing->node);
	if (!timing->recorded)
		return;
	if (timing->progress == RUNNING)	/* the session is being terminated */
	{
		timing->ms += pgs_now() - timing->running_since;
		timing->progress = CANCELLED;
	}
	run.cancelled = timing->progress == CANCELLED;
	run.ms = pgs_own_ms(&timing->at_start, timing->ms);

	entry = pgs_lock_to_change(&timing->key);
	if (entry == NULL)
		return;
	if (timing->progress == NOT_RUN || timing->progress == FAILED)
		pgs_abandon_run(&entry->history, &timing->tag.planning, run.reused);
	else
		replan = pgs_record_run(&entry->history, &timing->tag.planning, &run, pgs_now());
	if (pgs_was_answered(timing->tag.planning.origin))
		entry->reason[0] = '\0';
	pgs_unlock_entry(entry);

	if (replan != PGS_KEEP_PLAN && !proc_exit_inprogress)
		pgs_replan_statement(timing->key.query_id, replan == PGS_REPLAN_EVERYWHERE);
}

static void
announce_run(const Timing *timing, const QueryDesc *query)
{
	PgsEntry   *entry;

	pgs_add_entry(&timing->key, query->sourceText, query->plannedstmt->stmt_location, query->plannedstmt->stmt_len);
	if (!pgs_is_compared(&timing->tag.planning))
		return;
	entry = pgs_lock_to_change(&timing->key);
	if (entry == NULL)
		return;
	pgs_begin_run(&entry->history, &timing->tag.planning, pgs_now());
	pgs_unlock_entry(entry);
}

static void
start_executor(QueryDesc *query, int flags)
{
	ExecutorStart_hook_type start = previous_start ? previous_start : standard_ExecutorStart;
	PgsTag		tag;
	PlannedStmt *given = query->plannedstmt;
	PlannedStmt *custom = NULL;
	bool		explaining = (flags & EXEC_FLAG_EXPLAIN_ONLY) != 0 || pgs_is_explaining();
	bool		tagged = !pgs_in_sandbox() && pgs_take_tag(given, !explaining, &tag);
	Timing	   *timing;
	PgsUsage	usage;
	double		started;

	if (tagged && pgsketch_mode == PGS_MODE_OFF)
	{
		/* A function has turned us off, around a plan that was cached before. */
		if (pgs_was_answered(tag.planning.origin))
			pgs_replan_statement(tag.query_id, false);
		tagged = false;
	}
	if (tagged)
		custom = pgs_custom_plan(query, flags, explaining, &tag);
	if (custom != NULL)
		query->plannedstmt = custom;
	else if (!tagged || explaining)
	{
		start(query, flags);
		return;
	}

	if (!explaining)
		pgs_request_counts(&tag, query);
	usage = pgs_usage_before_run(tag.planning.origin == PGS_UNASKED, tag.has_run ? 0 : tag.planning.stock_ms);
	started = pgs_now();
	start(query, flags);
	if (custom != NULL)
		MemoryContextSetParent(GetMemoryChunkContext(custom), query->estate->es_query_cxt);

	timing = MemoryContextAlloc(query->estate->es_query_cxt, sizeof(Timing));
	*timing = (Timing) {
		.when_freed = {.func = enter_run, .arg = timing},
		.query = query,
		.generic = custom ? given : NULL,
		.recorded = !explaining,
		.key = pgs_key_of(tag.query_id),
		.tag = tag,
		.ms = pgs_now() - started,
		.at_start = usage,
	};
	dlist_push_head(&timings, &timing->node);
	MemoryContextRegisterResetCallback(query->estate->es_query_cxt, &timing->when_freed);
	if (timing->recorded)
		announce_run(timing, query);
}

static Timing *
timing_of(const QueryDesc *query)
{
	dlist_iter	iter;

	dlist_foreach(iter, &timings)
	{
		Timing	   *timing = dlist_container(Timing, node, iter.cur);

		if (timing->query == query && GetMemoryChunkContext(timing) == query->estate->es_query_cxt)
			return timing;
	}
	return NULL;
}

/* Running out of time, memory or temporary space can be the plan's fault.  Other errors are the statement's. */
static Progress
after_error(void)
{
	int			code = geterrcode();

	return code == ERRCODE_QUERY_CANCELED || ERRCODE_TO_CATEGORY(code) == ERRCODE_INSUFFICIENT_RESOURCES ? CANCELLED : FAILED;
}

static void
pause_timing(Timing *timing, Progress progress)
{
	if (timing == NULL)
		return;
	timing->ms += pgs_now() - timing->running_since;
	timing->progress = progress;
}

/*
 * Withdraws the cached plans that were made under other settings.  A function's
 * SET clause changes them for each call, so within a statement this waits for
 * the end.
 */
static void
follow_settings(int mode, bool guard)
{
	static int	planned_mode = PGS_MODE_ON;
	static bool planned_guard = true;

	if (depth > 0 || (mode == planned_mode && guard == planned_guard))
		return;
	pgs_replan_for_settings(guard != planned_guard);
	planned_mode = mode;
	planned_guard = guard;
}

static void
run_executor(QueryDesc *query, ScanDirection direction, uint64 count PGS_ONCE_PARAMETER(once))
{
	Timing	   *timing = timing_of(query);
	Portal		outer = executing;

	if (timing != NULL)
	{
		timing->progress = RUNNING;
		timing->running_since = pgs_now();
	}
	depth++;
	executing = ActivePortal;
	PG_TRY();
	{
		(previous_run ? previous_run : standard_ExecutorRun) (query, direction, count PGS_ONCE_ARGUMENT(once));
	}
	PG_CATCH();
	{
		depth--;
		executing = outer;
		pause_timing(timing, after_error());
		PG_RE_THROW();
	}
	PG_END_TRY();
	depth--;
	executing = outer;
	pause_timing(timing, RAN);
	follow_settings(pgsketch_mode, pgsketch_guard);
}

/* Triggers run here.  Their time is not the plan's. */
static void
finish_executor(QueryDesc *query)
{
	const Timing *timing = timing_of(query);
	Portal		outer = executing;

	depth++;
	executing = ActivePortal;
	PG_TRY();
	{
		(previous_finish ? previous_finish : standard_ExecutorFinish) (query);
	}
	PG_FINALLY();
	{
		depth--;
		executing = outer;
	}
	PG_END_TRY();
	pgs_note_ending(timing ? &timing->tag : NULL);
	follow_settings(pgsketch_mode, pgsketch_guard);
}

/* A custom plan goes with the executor's memory, and the caller may still read its own. */
static void
end_executor(QueryDesc *query)
{
	const Timing *timing = timing_of(query);
	PlannedStmt *generic = timing ? timing->generic : NULL;

	if (timing != NULL && timing->recorded && timing->progress == RAN)
		pgs_note_counts(&timing->tag, query);
	(previous_end ? previous_end : standard_ExecutorEnd) (query);
	pgs_note_ending(NULL);
	if (generic != NULL)
		query->plannedstmt = generic;
}

void
pgs_executor_init(void)
{
	previous_start = ExecutorStart_hook;
	ExecutorStart_hook = start_executor;
	previous_run = ExecutorRun_hook;
	ExecutorRun_hook = run_executor;
	previous_finish = ExecutorFinish_hook;
	ExecutorFinish_hook = finish_executor;
	previous_end = ExecutorEnd_hook;
	ExecutorEnd_hook = end_executor;

	pgs_settings_will_change = follow_settings;
	follow_settings(pgsketch_mode, pgsketch_guard);
}

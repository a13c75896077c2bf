/*
 * sandbox.c
 *		Running the application's expressions without its noticing.
 *
 * The work runs in a read-only subtransaction that is always rolled back.  Its
 * errors and messages go nowhere.  A timer cancels it when its time is up, or
 * when it waits for a lock.
 *
 * A cancel from the client or from statement_timeout must not be lost among
 * ours.  Those arrive as SIGINT, and ours do not, so that signal is watched.
 */
#include "postgres.h"

#include <signal.h>

#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "storage/proc.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"
#include "utils/timeout.h"
#include "utils/timestamp.h"

#include "common/clock.h"
#include "probe/sandbox.h"

#define TICK_MS 2

static emit_log_hook_type previous_log_hook;
static struct sigaction usual_sigint;
static TimeoutId timer = MAX_TIMEOUTS;

static bool active;
static volatile double deadline;
static volatile sig_atomic_t stopped_for;	/* a PgsEnding */
static volatile sig_atomic_t interrupted;

bool
pgs_in_sandbox(void)
{
	return active;
}

const char *
pgs_sandbox_obstacle(void)
{
	if (IsolationIsSerializable())
		return "under SERIALIZABLE its reads could make a transaction fail";
	if (RecoveryInProgress())
		return "on a standby a conflict with recovery could end the session";
	if (active || IsInParallelMode() || !ActiveSnapshotSet() || !FirstSnapshotSet || HistoricSnapshotActive() ||
		!INTERRUPTS_CAN_BE_PROCESSED() || ExitOnAnyError)
		return "the session is in a state that allows none";
	return NULL;
}

/* A signal handler.  It cancels again at each tick, since a function can catch a cancel. */
static void
on_tick(void)
{
	if (stopped_for == PGS_FINISHED && MyProc->waitLock != NULL)
		stopped_for = PGS_BLOCKED;
	else if (stopped_for == PGS_FINISHED && pgs_now() >= deadline)
		stopped_for = PGS_TIMED_OUT;
	if (stopped_for == PGS_FINISHED)
		return;
	QueryCancelPending = true;
	InterruptPending = true;
	SetLatch(MyLatch);
}

static void
on_sigint(int number, siginfo_t *info, void *context)
{
	interrupted = true;
	if (usual_sigint.sa_flags & SA_SIGINFO)
		usual_sigint.sa_sigaction(number, info, context);
	else if (usual_sigint.sa_handler != SIG_IGN && usual_sigint.sa_handler != SIG_DFL)
		usual_sigint.sa_handler(number);
}

static void
watch_sigint(void)
{
	struct sigaction watching = {.sa_sigaction = on_sigint, .sa_flags = SA_SIGINFO | SA_RESTART};

	interrupted = false;
	sigemptyset(&watching.sa_mask);
	sigaction(SIGINT, NULL, &usual_sigint);
	sigaction(SIGINT, &watching, NULL);
	if (QueryCancelPending)
		interrupted = true;
}

static void
start_timer(void)
{
	if (timer == MAX_TIMEOUTS)
		timer = RegisterTimeout(USER_TIMEOUT, on_tick);
	enable_timeout_every(timer, TimestampTzPlusMilliseconds(GetCurrentTimestamp(), TICK_MS), TICK_MS);
}

/* Takes back a cancel of ours that is still pending, and leaves any other. */
static void
stop_timer(void)
{
	if (timer != MAX_TIMEOUTS)
		disable_timeout(timer, false);
	QueryCancelPending = false;
	sigaction(SIGINT, &usual_sigint, NULL);
	if (interrupted)
	{
		QueryCancelPending = true;
		InterruptPending = true;
	}
}

static void
drop_message(ErrorData *message)
{
	if (active && message->elevel < ERROR)
		message->output_to_server = message->output_to_client = false;
	else if (previous_log_hook)
		previous_log_hook(message);
}

/* No setting keeps INFO from the client, but the hook can, and it sees what is meant for the log. */
static void
silence(void)
{
	(void) set_config_option("client_min_messages", "error", PGC_SUSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
	(void) set_config_option("log_min_messages", "info", PGC_SUSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
}

/* Returns the error that the work has raised, in the caller's memory, or NULL. */
static ErrorData *
run_watched(PgsWork work, void *argument, MemoryContext caller)
{
	ErrorData  *volatile error = NULL;

	active = true;
	watch_sigint();
	PG_TRY();
	{
		start_timer();
		silence();
		XactReadOnly = true;
		/* In a function, the planner's snapshot is from before the function's own writes. */
		PushActiveSnapshot(GetTransactionSnapshot());
		work(argument);
		stop_timer();
	}
	PG_CATCH();
	{
		stop_timer();
		active = false;
		MemoryContextSwitchTo(caller);
		error = CopyErrorData();
		FlushErrorState();
	}
	PG_END_TRY();
	active = false;
	return error;
}

PgsEnding
pgs_run_in_sandbox(PgsWork work, void *argument, double limit_ms)
{
	MemoryContext caller = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	ErrorData  *error;

	CHECK_FOR_INTERRUPTS();
	deadline = pgs_now() + limit_ms;
	stopped_for = PGS_FINISHED;
	BeginInternalSubTransaction(NULL);
	error = run_watched(work, argument, caller);
	RollbackAndReleaseCurrentSubTransaction();
	MemoryContextSwitchTo(caller);
	CurrentResourceOwner = owner;

	/* The error says whether the client or a timeout has cancelled, which a second one would not. */
	if (interrupted && error != NULL && error->sqlerrcode == ERRCODE_QUERY_CANCELED)
	{
		QueryCancelPending = false;
		error->context = NULL;
		ReThrowError(error);
	}
	CHECK_FOR_INTERRUPTS();
	if (error == NULL)
		return PGS_FINISHED;
	elog(DEBUG2, "a probe of pgsketch has ended early: %s", error->message);
	return stopped_for != PGS_FINISHED ? stopped_for : PGS_FAILED;
}

void
pgs_shorten_sandbox(double limit_ms)
{
	deadline = Min(deadline, pgs_now() + limit_ms);
}

void
pgs_sandbox_init(void)
{
	previous_log_hook = emit_log_hook;
	emit_log_hook = drop_message;
}

/*
 * cpu_time.c
 *		A run's time, less its wait for a processor.
 *
 * On a busy host that wait is most of a short run, and says nothing of its
 * plan.  Asking the kernel would add a twentieth to the shortest statements,
 * so a few of those share one reading.
 */
#include "postgres.h"

#include <sys/resource.h>

#include "ledger/cpu_time.h"

/* A run quicker than this cannot have waited for a processor. */
#define UNDISTURBED_MS	0.5

#define SHARED_RUNS		16
#define SHARED_MS		1.0

static PgsUsage latest;
static int	runs_left;
static double ms_left;

static PgsUsage
read_usage(void)
{
	struct rusage usage;

	getrusage(RUSAGE_SELF, &usage);
	latest = (PgsUsage) {
		.cpu_ms = (usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1e3 + (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e3,
		.waits = usage.ru_nvcsw,
		.preemptions = usage.ru_nivcsw,
	};
	runs_left = SHARED_RUNS;
	ms_left = SHARED_MS;
	return latest;
}

PgsUsage
pgs_usage_before_run(bool roughly, double planning_ms)
{
	runs_left--;
	ms_left -= planning_ms;
	if (!roughly || runs_left < 0 || ms_left < 0)
		return read_usage();
	latest.stale = true;
	return latest;
}

double
pgs_own_ms(const PgsUsage *before, double elapsed_ms)
{
	PgsUsage	after;
	bool		only_preempted;

	ms_left -= elapsed_ms;
	if (elapsed_ms < UNDISTURBED_MS)
		return elapsed_ms;
	after = read_usage();
	/* The next run may well be as long, and gets a reading of its own. */
	runs_left = 0;

	/* Since a stale reading there have been waits for the client, which hide any of this run's. */
	only_preempted = before->stale ? after.preemptions != before->preemptions : after.waits == before->waits;
	return only_preempted && after.cpu_ms > before->cpu_ms ? Min(elapsed_ms, after.cpu_ms - before->cpu_ms) : elapsed_ms;
}

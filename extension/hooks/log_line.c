/*
 * log_line.c
 *		The line in auto_explain's log that says whose plan that was.
 *
 * auto_explain has no hook, so its message gets a DETAIL on its way out, and
 * the plan stays fit for the programs that parse it.  It logs in ExecutorEnd,
 * before or after our hook there, but always after ExecutorFinish.
 */
#include "postgres.h"

#include "hooks/log_line.h"

/* Before translation.  Later versions may add to its end. */
#define AUTO_EXPLAIN_MESSAGE "duration: %.3f ms  plan:"

static emit_log_hook_type previous_log;

static bool ending;				/* a tagged plan has finished, and not yet ended */
static PgsTag ending_tag;

void
pgs_note_ending(const PgsTag *tag)
{
	ending = tag != NULL;
	if (ending)
		ending_tag = *tag;
}

static const char *
whose_plan(const PgsPlanning *planning)
{
	if (planning->origin == PGS_WITHHELD)
		return "This is PostgreSQL's own plan, chosen over pgsketch's";
	if (planning->origin == PGS_OBSERVED)
		return "This is PostgreSQL's own plan, and pgsketch's would differ";
	if (planning->observing || !pgs_was_answered(planning->origin))
		return NULL;
	if (planning->origin == PGS_AGREED)
		return "Rows estimated by pgsketch, in the plan that PostgreSQL would choose too";
	return planning->origin == PGS_CHANGED ? "Rows estimated by pgsketch, which changed the plan" : "Rows estimated by pgsketch";
}

static void
emit_log(ErrorData *message)
{
	const char *whose = ending ? whose_plan(&ending_tag.planning) : NULL;

	if (whose != NULL && message->detail == NULL && message->message_id != NULL &&
		strncmp(message->message_id, AUTO_EXPLAIN_MESSAGE, strlen(AUTO_EXPLAIN_MESSAGE)) == 0)
		errdetail_internal("%s (queryid %lld).", whose, (long long) ending_tag.query_id);
	ending &= message->elevel < ERROR;
	if (previous_log)
		previous_log(message);
}

void
pgs_log_line_init(void)
{
	previous_log = emit_log_hook;
	emit_log_hook = emit_log;
}

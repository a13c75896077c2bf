/*
 * explain_line.c
 *		The lines in EXPLAIN VERBOSE that say whose row counts those are, and why.
 *
 * Only the text format gets them.  In the others the hook could add nothing but
 * a second document, which the programs that read them do not expect.
 */
#include "postgres.h"

#include "common/compat.h"
#include "common/settings.h"
#include "describe/askable.h"
#include "describe/baserel.h"
#include "estimate/estimate.h"
#include "hooks/explain_line.h"
#include "hooks/statement.h"
#include "ledger/advice.h"
#include "ledger/identify.h"
#include "ledger/ledger.h"
#include "ledger/pins.h"

static ExplainOneQuery_hook_type previous_hook;

static void
add_line(const PgsStatement *statement, ExplainState *es)
{
	List	   *names = NIL;
	ListCell   *cell;

	foreach(cell, statement->levels)
	{
		const PgsLevel *level = lfirst(cell);
		PgsSet		estimated = pgs_estimated_members(level, level->answered);

		if (level->injecting && estimated != 0)
			names = lappend(names, pgs_set_name(level, estimated));
	}
	if (names != NIL)
		ExplainPropertyList("Rows Estimated by pgsketch", names, es);
}

/* The verdict on a statement that has run or is pinned, or NULL. */
static char *
find_verdict(Query *query, int options, const char *source)
{
	PgsKey		key;
	PgsEntry	entry;
	const char *verdict;

	if (pgsketch_mode == PGS_MODE_OFF || !pgs_may_ask(query, options) || !OidIsValid(pgs_publication()) ||
		!pgs_ledger_open() || !pgs_pins_open())
		return NULL;
	key = pgs_key_of(pgs_query_id(query, source));
	verdict = pgs_verdict_name(pgs_find_entry(&key, &entry) ? &entry : NULL, key.query_id);
	return verdict ? psprintf("%s (queryid %lld)", verdict, (long long) key.query_id) : NULL;
}

static void
explain_query(Query *query, int options, IntoClause *into, ExplainState *es,
			  const char *source, ParamListInfo params, QueryEnvironment *environment)
{
	PgsStatement statement = {.purpose = PGS_TO_RUN, .query = query};
	bool		wanted = es->verbose && es->format == EXPLAIN_FORMAT_TEXT;
	char	   *verdict = wanted ? find_verdict(query, options, source) : NULL;
	PgsStatement *before = pgs_statement_expect(&statement);

	PG_TRY();
	{
		(previous_hook ? previous_hook : pgs_standard_explain) (query, options, into, es, source, params, environment);
	}
	PG_FINALLY();
	{
		pgs_statement_expect(before);
	}
	PG_END_TRY();

	if (wanted)
		add_line(&statement, es);
	if (verdict != NULL)
		ExplainPropertyText("Verdict of pgsketch", verdict, es);
}

void
pgs_explain_line_init(void)
{
	previous_hook = ExplainOneQuery_hook;
	ExplainOneQuery_hook = explain_query;
}

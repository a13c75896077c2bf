/*
 * explain_line.c
 *		The lines in EXPLAIN that say whose row counts those are, and why.
 *
 * The text format gets them only with VERBOSE, since regression tests compare
 * it.  A program that reads another format skips a key that it does not know.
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

static List *
estimated_names(const PgsStatement *statement)
{
	List	   *names = NIL;
	ListCell   *cell;

	foreach(cell, statement->levels)
	{
		const PgsLevel *level = lfirst(cell);
		PgsSet		estimated = pgs_estimated_members(level, PGS_ALL(level));

		if (level->injecting && estimated != 0)
			names = lappend(names, pgs_set_name(level, estimated));
	}
	return names;
}

/*
 * The hook runs when the query's group has been closed, and what came after it
 * would be a second document.  Returns false if the output does not end so.
 */
static bool
reopen_group(ExplainState *es)
{
	const char *end = "";
	int			kept;

	if (es->format == EXPLAIN_FORMAT_JSON)
		end = psprintf("\n%*s}", 2 * es->indent, "");
	else if (es->format == EXPLAIN_FORMAT_XML)
		end = psprintf("%*s</Query>\n", 2 * es->indent, "");
	kept = es->str->len - strlen(end);
	if (kept < 0 || strcmp(es->str->data + kept, end) != 0)
		return false;
	es->str->len = kept;
	es->str->data[kept] = '\0';
	if (es->format != EXPLAIN_FORMAT_TEXT)
		es->indent++;
	if (es->format == EXPLAIN_FORMAT_JSON || es->format == EXPLAIN_FORMAT_YAML)
		es->grouping_stack = lcons_int(1, es->grouping_stack);	/* 1: it has members already */
	return true;
}

static void
add_lines(List *names, const char *verdict, ExplainState *es)
{
	if ((names == NIL && verdict == NULL) || !reopen_group(es))
		return;
	if (names != NIL)
		ExplainPropertyList("Rows Estimated by pgsketch", names, es);
	if (verdict != NULL)
		ExplainPropertyText("Verdict of pgsketch", verdict, es);
	ExplainCloseGroup("Query", NULL, true, es);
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
	char	   *verdict = es->verbose ? find_verdict(query, options, source) : NULL;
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

	if (es->verbose || es->format != EXPLAIN_FORMAT_TEXT)
		add_lines(estimated_names(&statement), verdict, es);
}

void
pgs_explain_line_init(void)
{
	previous_hook = ExplainOneQuery_hook;
	ExplainOneQuery_hook = explain_query;
}

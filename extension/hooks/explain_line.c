/*
 * explain_line.c
 *		The line in EXPLAIN VERBOSE that says whose row counts those are.
 *
 * Only the text format gets it.  In the others the hook could add nothing but
 * a second document, which the programs that read them do not expect.
 */
#include "postgres.h"

#include "common/compat.h"
#include "estimate/estimate.h"
#include "hooks/explain_line.h"
#include "hooks/statement.h"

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

static void
explain_query(Query *query, int options, IntoClause *into, ExplainState *es,
			  const char *source, ParamListInfo params, QueryEnvironment *environment)
{
	PgsStatement statement = {.purpose = PGS_TO_RUN, .query = query};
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

	if (es->verbose && es->format == EXPLAIN_FORMAT_TEXT)
		add_line(&statement, es);
}

void
pgs_explain_line_init(void)
{
	previous_hook = ExplainOneQuery_hook;
	ExplainOneQuery_hook = explain_query;
}

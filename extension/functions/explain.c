/*
 * explain.c
 *		pgsketch.explain and pgsketch.describe, which plan a query without
 *		running it.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"

#include "common/compat.h"
#include "estimate/estimate.h"
#include "estimate/true_rows.h"
#include "hooks/statement.h"
#include "link/client.h"

PG_FUNCTION_INFO_V1(pgsketch_explain);
PG_FUNCTION_INFO_V1(pgsketch_describe);

typedef enum ExplainColumn
{
	COLUMN_RELATIONS,
	COLUMN_STOCK_ROWS,
	COLUMN_ROWS,
	COLUMN_LOW,
	COLUMN_HIGH,
	COLUMN_SOURCE,
	COLUMN_REASON,
	COLUMN_TRUE_ROWS,
	EXPLAIN_COLUMNS
} ExplainColumn;

/* Makes an error's position refer to the query that was passed in. */
static void
locate_error(void *source)
{
	int			position = geterrposition();

	if (position > 0)
	{
		errposition(0);
		internalerrposition(position);
		internalerrquery(source);
	}
}

/* The queries that a statement comes to after rules.  Parameters such as $1 stay unknown. */
static List *
analyze(char *source)
{
	ErrorContextCallback context = {.previous = error_context_stack, .callback = locate_error, .arg = source};
	List	   *statements;
	List	   *queries;
	Oid		   *parameter_types = NULL;
	int			nparameters = 0;
	ListCell   *cell;

	error_context_stack = &context;
	statements = pg_parse_query(source);
	if (list_length(statements) != 1)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("expected one statement, but the query has %d", list_length(statements))));
	queries = pg_analyze_and_rewrite_varparams(linitial(statements), source, &parameter_types, &nparameters, NULL);
	error_context_stack = context.previous;

	foreach(cell, queries)
		if (lfirst_node(Query, cell)->commandType == CMD_UTILITY)
			ereport(ERROR,
					(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					 errmsg("this kind of statement has no plan"),
					 errhint("Pass a SELECT, INSERT, UPDATE, DELETE or MERGE, without EXPLAIN.")));
	return queries;
}

/* Plans a query, checks that the role could run it, and returns its levels. */
static List *
plan_levels(const Query *query, const char *source, PgsPurpose purpose, bool counting)
{
	PgsStatement *statement = palloc(sizeof(PgsStatement));
	PgsStatement *before;

	*statement = (PgsStatement) {.purpose = purpose, .counting = counting, .query = copyObjectImpl(query)};
	before = pgs_statement_expect(statement);
	PG_TRY();
	{
		pgs_check_plan_privileges(pg_plan_query(statement->query, source, CURSOR_OPT_PARALLEL_OK, NULL PGS_EXPLAIN_ARGUMENT(NULL)));
	}
	PG_FINALLY();
	{
		pgs_statement_expect(before);
	}
	PG_END_TRY();
	return statement->levels;
}

typedef struct ExplainRow
{
	Datum		values[EXPLAIN_COLUMNS];
	bool		nulls[EXPLAIN_COLUMNS];
} ExplainRow;

static void
put_number(ExplainRow *row, ExplainColumn column, double number)
{
	row->values[column] = Float8GetDatum(number);
	row->nulls[column] = false;
}

static void
put_text(ExplainRow *row, ExplainColumn column, const char *string)
{
	row->values[column] = string ? CStringGetTextDatum(string) : (Datum) 0;
	row->nulls[column] = string == NULL;
}

static ExplainRow
make_row(const char *relations, const char *source, const char *reason)
{
	ExplainRow	row = {0};

	memset(row.nulls, true, sizeof(row.nulls));
	put_text(&row, COLUMN_RELATIONS, relations);
	put_text(&row, COLUMN_SOURCE, source);
	put_text(&row, COLUMN_REASON, reason);
	return row;
}

static void
report_subplan(ReturnSetInfo *result, const PgsLevel *level, const PgsLevel *stock, const PgsSubplan *subplan)
{
	/* GEQO tries different joins when it has different figures. */
	const PgsSubplan *theirs = stock ? pgs_find_subplan(stock, subplan->set) : NULL;
	ExplainRow	row = make_row(pgs_set_name(level, subplan->set), pgs_subplan_source(level, subplan),
							   pgs_subplan_reason(level, subplan));
	double		true_rows;

	put_number(&row, COLUMN_ROWS, subplan->rows);
	if (theirs)
		put_number(&row, COLUMN_STOCK_ROWS, theirs->rows);
	if (subplan->plan)
	{
		put_number(&row, COLUMN_LOW, subplan->low);
		put_number(&row, COLUMN_HIGH, subplan->high);
	}
	if (level->statement->counting && pgs_count_rows(level, subplan->set, &true_rows))
		put_number(&row, COLUMN_TRUE_ROWS, true_rows);
	tuplestore_putvalues(result->setResult, result->setDesc, row.values, row.nulls);
}

static int
compare_sizes(const ListCell *a, const ListCell *b)
{
	PgsSet		left = ((PgsSubplan *) lfirst(a))->set;
	PgsSet		right = ((PgsSubplan *) lfirst(b))->set;

	if (pg_popcount64(left) != pg_popcount64(right))
		return pg_popcount64(left) - pg_popcount64(right);
	return (left > right) - (left < right);
}

static void
report_level(ReturnSetInfo *result, PgsLevel *level, const PgsLevel *stock)
{
	ListCell   *cell;

	if (level->subplans == NIL)
	{
		ExplainRow	row = make_row("*", "postgres", level->reason);

		tuplestore_putvalues(result->setResult, result->setDesc, row.values, row.nulls);
		return;
	}
	if (stock && !bms_equal(stock->root->all_baserels, level->root->all_baserels))
		stock = NULL;
	list_sort(level->subplans, compare_sizes);
	foreach(cell, level->subplans)
	{
		CHECK_FOR_INTERRUPTS();
		report_subplan(result, level, stock, lfirst(cell));
	}
}

/*
 * Each query is planned twice, because once one figure is ours, PostgreSQL's
 * figures for the joins above it are no longer those of a stock server.
 */
Datum
pgsketch_explain(PG_FUNCTION_ARGS)
{
	char	   *source = text_to_cstring(PG_GETARG_TEXT_PP(0));
	ListCell   *cell;

	InitMaterializedSRF(fcinfo, 0);
	foreach(cell, analyze(source))
	{
		List	   *stock = plan_levels(lfirst(cell), source, PGS_TO_COMPARE, false);
		List	   *ours = plan_levels(lfirst(cell), source, PGS_TO_EXPLAIN, PG_GETARG_BOOL(1));

		for (int i = 0; i < list_length(ours); i++)
			report_level((ReturnSetInfo *) fcinfo->resultinfo, list_nth(ours, i),
						 list_length(stock) == list_length(ours) ? list_nth(stock, i) : NULL);
	}
	return (Datum) 0;
}

static void
report_problem(ReturnSetInfo *result, const PgsLevel *level)
{
	PgsProblem *problem = level->problem;
	Datum		tables[PGS_MAX_RELATIONS];
	Datum		values[2];
	bool		nulls[2] = {false, false};
	StringInfoData bytes;
	const char *exceeded;

	for (int i = 0; i < problem->nrelations; i++)
	{
		tables[i] = ObjectIdGetDatum(level->members[i].rte->relid);
		/* A stored problem has to outlast rewrites of its tables. */
		for (int j = 0; j < problem->relations[i].nleaves; j++)
			problem->relations[i].leaves[j].filenode = InvalidOid;
	}

	initStringInfo(&bytes);
	if ((exceeded = pgs_encode_problem(&bytes, problem)) != NULL)
		ereport(ERROR,
				(errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				 errmsg("the query is too large to describe: %s", exceeded)));
	values[0] = PointerGetDatum(cstring_to_text_with_len(bytes.data, bytes.len));
	values[1] = PointerGetDatum(construct_array(tables, problem->nrelations, REGCLASSOID, sizeof(Oid), true, TYPALIGN_INT));
	tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
}

Datum
pgsketch_describe(PG_FUNCTION_ARGS)
{
	char	   *source = text_to_cstring(PG_GETARG_TEXT_PP(0));
	ListCell   *query;
	ListCell   *cell;

	InitMaterializedSRF(fcinfo, 0);
	foreach(query, analyze(source))
		foreach(cell, plan_levels(lfirst(query), source, PGS_TO_DESCRIBE, false))
			if (((PgsLevel *) lfirst(cell))->problem)
				report_problem((ReturnSetInfo *) fcinfo->resultinfo, lfirst(cell));
	return (Datum) 0;
}

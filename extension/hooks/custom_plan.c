/*
 * custom_plan.c
 *		A plan for the values of one run, in place of a generic plan.
 *
 * The plan cache turns to a generic plan by cost alone, for good, and has no
 * hook.  So the generic plan is left to stock, and each run of it passes the
 * gate as the executor starts.  One that may ask is planned with its values,
 * and the guard compares that plan with the generic one.  The others pay for a
 * lookup.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "optimizer/optimizer.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/plancache.h"

#include "common/compat.h"
#include "common/settings.h"
#include "describe/plan_cache.h"
#include "hooks/custom_plan.h"
#include "ledger/advice.h"
#include "ledger/ledger.h"

#define KEPT_CONTEXT "pgsketch query"

/* It lasts as long as its prepared statement, or until that gets another generic plan. */
typedef struct Kept
{
	uint64		number;
	const Query *query;
	int			options;
	MemoryContextCallback when_freed;
} Kept;

typedef struct Replacement
{
	const Query *query;
	PgsShape	generic_shape;
} Replacement;

static HTAB *kept_queries;
static const Replacement *replacement;

static void
forget(void *argument)
{
	hash_search(kept_queries, &((Kept *) argument)->number, HASH_REMOVE, NULL);
}

static MemoryContext
renew_context(MemoryContext statement)
{
	MemoryContext child = statement->firstchild;

	while (child != NULL && strcmp(child->name, KEPT_CONTEXT) != 0)
		child = child->nextchild;
	if (child == NULL)
		return AllocSetContextCreate(statement, KEPT_CONTEXT, ALLOCSET_SMALL_SIZES);
	MemoryContextReset(child);
	return child;
}

static bool
must_be_generic(int options)
{
	return plan_cache_mode == PLAN_CACHE_MODE_FORCE_GENERIC_PLAN || (options & CURSOR_OPT_GENERIC_PLAN) != 0;
}

uint64
pgs_keep_query(const Query *query, const char *source, int options)
{
	static uint64 last_number;
	MemoryContext statement = must_be_generic(options) || !query->canSetTag ? NULL : pgs_saved_statement(source);
	MemoryContext context;
	MemoryContext before;
	Kept	   *kept;

	if (statement == NULL)
		return 0;
	if (kept_queries == NULL)
		kept_queries = hash_create("pgsketch queries", 16,
								   &(HASHCTL) {.keysize = sizeof(uint64), .entrysize = sizeof(Kept)}, HASH_ELEM | HASH_BLOBS);
	context = renew_context(statement);
	before = MemoryContextSwitchTo(context);
	query = copyObjectImpl(query);
	MemoryContextSwitchTo(before);

	last_number++;
	kept = hash_search(kept_queries, &last_number, HASH_ENTER, NULL);
	*kept = (Kept) {last_number, query, options, {.func = forget, .arg = kept}};
	MemoryContextRegisterResetCallback(context, &kept->when_freed);
	return last_number;
}

const PgsShape *
pgs_generic_shape(const Query *query)
{
	return replacement && replacement->query == query ? &replacement->generic_shape : NULL;
}

/* It enters at the top, so that other extensions' hooks see this planning like any other. */
static PlannedStmt *
plan_with_values(const Kept *kept, const QueryDesc *run)
{
	Query	   *query = copyObjectImpl(kept->query);
	Replacement own = {query, pgs_shape_of(run->plannedstmt)};
	const Replacement *outer = replacement;
	PlannedStmt *plan;

	replacement = &own;
	PG_TRY();
	{
		plan = planner(query, run->sourceText, kept->options, run->params PGS_EXPLAIN_ARGUMENT(NULL));
	}
	PG_FINALLY();
	{
		replacement = outer;
	}
	PG_END_TRY();
	return plan;
}

PlannedStmt *
pgs_custom_plan(const QueryDesc *run, int flags, bool explaining, PgsTag *tag)
{
	PgsKey		key = pgs_key_of(tag->query_id);
	const Kept *kept;
	MemoryContext context;
	MemoryContext before;
	PlannedStmt *plan;
	PgsTag		planned;

	if (tag->kept_query == 0 || run->params == NULL)
		return NULL;
	pgs_hash_parameters(run->params, &tag->planning.constants);

	/* A cursor has been promised that it can scroll, if the generic plan can. */
	if (pgsketch_mode != PGS_MODE_ON || must_be_generic(0) || (flags & EXEC_FLAG_BACKWARD) != 0)
		return NULL;
	if (!tag->planning.forced && !pgs_advise(&key, &tag->planning.constants, explaining).request)
		return NULL;
	kept = hash_search(kept_queries, &tag->kept_query, HASH_FIND, NULL);
	if (kept == NULL)
		return NULL;

	context = AllocSetContextCreate(CurrentMemoryContext, "pgsketch custom plan", ALLOCSET_DEFAULT_SIZES);
	before = MemoryContextSwitchTo(context);
	plan = plan_with_values(kept, run);
	MemoryContextSwitchTo(before);
	if (pgs_take_tag(plan, false, &planned) && planned.planning.replaceable)
	{
		*tag = planned;
		if ((planned.planning.origin == PGS_CHANGED || planned.planning.origin == PGS_AGREED) && GetMemoryChunkContext(plan) == context)
			return plan;
	}
	MemoryContextDelete(context);
	return NULL;
}

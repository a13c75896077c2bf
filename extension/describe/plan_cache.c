/*
 * plan_cache.c
 *		Whether a plan will be kept and run again.
 *
 * The plan cache does not tell the planner that it is the caller.  But each
 * saved statement has a memory context that is labelled with the very string
 * that the planner is given.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "describe/plan_cache.h"

/* Drivers send one-off statements this way, and the next one replaces it. */
static bool
is_unnamed(MemoryContext statement)
{
	for (MemoryContext child = statement->firstchild; child != NULL; child = child->nextchild)
		if (strcmp(child->name, "unnamed prepared statement") == 0)
			return true;
	return false;
}

MemoryContext
pgs_saved_statement(const char *source)
{
	for (MemoryContext context = CacheMemoryContext->firstchild; source != NULL && context != NULL; context = context->nextchild)
		if (context->ident == source)
			return is_unnamed(context) ? NULL : context;
	return NULL;
}

bool
pgs_plan_is_cached(const PgsLevel *level)
{
	PgsStatement *statement = level->statement;

	if (!statement->cache_checked)
	{
		/* A plan for given parameters is used once. */
		statement->cached = statement->purpose == PGS_TO_RUN && level->root->glob->boundParams == NULL &&
			pgs_saved_statement(statement->source) != NULL;
		statement->cache_checked = true;
	}
	return statement->cached;
}

/*
 * plan_tag.c
 *		What a plan carries from the planner to the executor, and how it is withdrawn.
 *
 * Before PostgreSQL 19 a plan has no field for an extension, and the plan cache
 * copies it, so its address tells nothing.  Its list of the catalog rows that
 * it depends on is copied with it, and items for a cache that does not exist
 * are ignored.  The tag rides there, a word to an item.
 *
 * To be withdrawn, a plan also depends on a function that does not exist.
 * Should a real one have the same hash, some plan is made once more.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/sinval.h"
#include "utils/inval.h"
#include "utils/syscache.h"

#include "ledger/plan_tag.h"

#define TAG_CACHE		(-0x706773)
#define TAG_WORDS		((int) (sizeof(PgsTag) / sizeof(uint32)))
#define SETTINGS_HASH	0x70677330
#define TAGGED_HASH		0x70677332

/* A hash of 0 would stand for every function. */
static uint32
hash_of(uint64 query_id)
{
	return (uint32) query_id | 1;
}

static void
add_item(PlannedStmt *plan, int cache, uint32 value)
{
	PlanInvalItem *item = makeNode(PlanInvalItem);

	item->cacheId = cache;
	item->hashValue = value;
	plan->invalItems = lappend(plan->invalItems, item);
}

void
pgs_tag_plan(PlannedStmt *plan, const PgsTag *tag)
{
	uint32		words[TAG_WORDS];

	memcpy(words, tag, sizeof(words));
	add_item(plan, PROCOID, hash_of(tag->query_id));
	add_item(plan, PROCOID, TAGGED_HASH);
	for (int i = 0; i < TAG_WORDS; i++)
		add_item(plan, TAG_CACHE, words[i]);
}

bool
pgs_take_tag(PlannedStmt *plan, bool to_run, PgsTag *tag)
{
	uint32		words[TAG_WORDS];
	int			count = 0;
	ListCell   *cell;

	foreach(cell, plan->invalItems)
	{
		PlanInvalItem *item = lfirst(cell);

		if (item->cacheId != TAG_CACHE || count == TAG_WORDS)
			continue;
		words[count] = item->hashValue;
		if (to_run && count * sizeof(uint32) == offsetof(PgsTag, has_run))
			item->hashValue = true;
		count++;
	}
	if (count < TAG_WORDS)
		return false;
	memcpy(tag, words, sizeof(words));
	return true;
}

void
pgs_replan_statement(uint64 query_id, bool everywhere)
{
	SharedInvalidationMessage message = {.cc = {.id = PROCOID, .dbId = MyDatabaseId, .hashValue = hash_of(query_id)}};

	/* This session might not read its own message before its transaction ends. */
	CallSyscacheCallbacks(PROCOID, hash_of(query_id));
	if (everywhere)
		SendSharedInvalidMessages(&message, 1);
}

void
pgs_depend_on_settings(PlannedStmt *plan)
{
	add_item(plan, PROCOID, SETTINGS_HASH);
}

void
pgs_replan_for_settings(bool tagged_too)
{
	CallSyscacheCallbacks(PROCOID, SETTINGS_HASH);
	if (tagged_too)
		CallSyscacheCallbacks(PROCOID, TAGGED_HASH);
}

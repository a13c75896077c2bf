/*
 * plan_tag.h
 *		What a plan carries from the planner to the executor, and how it is withdrawn.
 */
#ifndef PGSKETCH_PLAN_TAG_H
#define PGSKETCH_PLAN_TAG_H

#include "nodes/plannodes.h"

#include "ledger/history.h"

typedef struct PgsTag
{
	uint64		query_id;
	uint64		kept_query;		/* what a custom plan is made from, or 0 */
	PgsPlanning planning;
	uint32		has_run;
} PgsTag;

extern void pgs_tag_plan(PlannedStmt *plan, const PgsTag *tag);

/* Returns false if the plan has none.  Once taken to run, the tag says that the plan has run. */
extern bool pgs_take_tag(PlannedStmt *plan, bool to_run, PgsTag *tag);

/* Withdraws the cached plans of a statement, in this session or in all of the database's. */
extern void pgs_replan_statement(uint64 query_id, bool everywhere);

/* Makes pgs_replan_for_settings withdraw the plan, if it is cached. */
extern void pgs_depend_on_settings(PlannedStmt *plan);
extern void pgs_replan_for_settings(bool tagged_too);

#endif							/* PGSKETCH_PLAN_TAG_H */

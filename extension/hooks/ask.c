/*
 * ask.c
 *		Asking the sidecar about one query level.
 *
 * This happens when the level's first scan has been given paths.  By then the
 * planner has sized every base relation, pruned partitions and settled its
 * equivalence classes, and it has not yet looked at a join.
 */
#include "postgres.h"

#include "utils/guc.h"

#include "common/settings.h"
#include "describe/askable.h"
#include "describe/baserel.h"
#include "describe/filter.h"
#include "describe/graph.h"
#include "describe/grouping.h"
#include "describe/replay.h"
#include "describe/spell.h"
#include "describe/unique_keys.h"
#include "describe/visibility.h"
#include "estimate/doubt.h"
#include "estimate/estimate.h"
#include "estimate/scan_rows.h"
#include "estimate/stock.h"
#include "hooks/ask.h"
#include "hooks/early_stop.h"
#include "link/budget.h"
#include "link/client.h"
#include "probe/choice.h"

/* Is this level a join, or a subquery in the FROM clause of one? */
static bool
feeds_join(PlannerInfo *root)
{
	for (; root != NULL; root = root->parent_root)
		if (bms_membership(root->all_baserels) == BMS_MULTIPLE)
			return true;
	return false;
}

bool
pgs_level_is_trivial(PlannerInfo *root)
{
	return root->parse->groupClause == NIL && root->parse->distinctClause == NIL && !feeds_join(root) &&
		!pgs_walks_and_discards(root) && !pgs_has_hard_filters(root);
}

static bool
is_worth_a_figure(PgsLevel *level)
{
	return feeds_join(level->root) || pgs_group_is_askable(level) || pgs_walks_and_discards(level->root) ||
		pgs_has_hard_filters(level->root);
}

/* NULL if the sidecar could tell us something, or else why not. */
static const char *
why_not_ask(PgsLevel *level)
{
	if (!is_worth_a_figure(level))
		return level->members[0].reason ? level->members[0].reason : "the query reads a single table, which is small or has one plain filter";
	if (level->nasked == 0)
		return "no table of the query can be estimated";
	if (PGS_WITHIN(PGS_ASKED(level), level->found_by_key))
		return "unique keys pin each table to one row";
	return NULL;
}

static PgsProblem *
describe(PgsLevel *level)
{
	PgsProblem *problem = palloc0(sizeof(PgsProblem));

	problem->sketch_only = pgsketch_estimator == PGS_ESTIMATOR_SKETCH;
	problem->nrelations = level->nasked;
	problem->relations = palloc0(level->nasked * sizeof(PgsRelation));
	problem->groups = palloc((1 + list_length(level->root->join_info_list)) * sizeof(PgsGroup));
	pgs_describe_group(level, problem);
	pgs_describe_joins(level, problem);
	for (int i = 0; i < level->nasked; i++)
	{
		pgs_describe_filters(level, &level->members[i], &problem->relations[i]);
		pgs_describe_leaves(level, &level->members[i], &problem->relations[i]);
	}
	return problem;
}

static PgsEstimates *
ask(PgsLevel *level)
{
	PgsStatement *statement = level->statement;

	if ((level->reason = why_not_ask(level)) != NULL)
		return NULL;
	if (statement->purpose == PGS_TO_DESCRIBE)
	{
		level->problem = describe(level);
		level->reason = "the query is only being described";
		return NULL;
	}
	if ((level->reason = pgs_client_unavailable()) != NULL)
		return NULL;
	level->problem = describe(level);
	pgs_describe_visibility(level, level->problem);
	return pgs_ask_within_budget(level->problem, &level->reason);
}

/* Indexes the plans, and decides for which members they hold. */
static void
accept_answer(PgsLevel *level, PgsEstimates *answer)
{
	level->answer = answer;
	level->plans = pgs_map_new();
	level->answered = level->changed = 0;
	for (int i = 0; i < answer->nplans; i++)
		pgs_map_put(level->plans, answer->plans[i].relations, &answer->plans[i]);

	for (int i = 0; i < level->nasked; i++)
	{
		PgsMember  *member = &level->members[i];
		const PgsPlan *plan = pgs_map_get(level->plans, PGS_ONLY(i));

		member->total_rows = answer->relations[i].total_rows;
		member->reason = answer->relations[i].reason;
		if (member->reason == NULL && !level->replayed)
			member->reason = plan ? pgs_judge_count(level, member, plan->rows) : "the sidecar had no estimate in time";
		if (member->reason == NULL)
			level->answered |= PGS_ONLY(i);
		member->probeable = member->reason == NULL;
		if (member->reason == NULL && member->unseen_rows > 0)
			level->changed |= PGS_ONLY(i);
	}

	if (level->answered != 0)
		pgs_start_injecting(level);
}

/* Probes the scans, and has the sidecar count again with the keys that they have found. */
static void
probe_scans(PgsLevel *level)
{
	PgsSet		listed = pgs_probe_scans(level);
	const char *reason;
	PgsEstimates *answer = listed != 0 ? pgs_ask_within_budget(level->problem, &reason) : NULL;

	if (answer != NULL)
	{
		level->listed = listed;
		accept_answer(level, answer);
	}
}

/* Without the sidecar, plans are stock's, even where probes alone could give figures. */
static bool
may_probe(PgsLevel *level, const PgsEstimates *answer)
{
	if (!pgs_level_may_probe(level) || (answer == NULL && level->problem != NULL))
		return false;
	if (answer != NULL)
		return true;
	return (level->nasked == 0 ? is_worth_a_figure(level) : PGS_WITHIN(PGS_ASKED(level), level->found_by_key)) &&
		pgs_client_unavailable() == NULL;
}

/* Notes stock's rows for each member.  Returns true if a sub-select or CTE has ours instead. */
static bool
note_stock_rows(PgsLevel *level)
{
	bool		corrected = false;

	for (int i = 0; i < level->nmembers; i++)
	{
		PgsMember  *member = &level->members[i];

		member->other_rows = pgs_stock_scan_rows(level, member);
		corrected = corrected || member->other_rows != member->rel->rows;
	}
	return corrected;
}

PgsLevel *
pgs_level_start(PgsStatement *statement, PlannerInfo *root)
{
	PgsLevel   *level = palloc0(sizeof(PgsLevel));
	PgsEstimates *answer = NULL;

	level->statement = statement;
	level->root = root;
	level->context = CurrentMemoryContext;
	level->replayed = pgsketch_replay[0] != '\0' && statement->purpose != PGS_TO_DESCRIBE;
	if (bms_num_members(root->all_baserels) > PGS_MAX_RELATIONS)
	{
		level->reason = "the query joins more than " CppAsString2(PGS_MAX_RELATIONS) " relations";
		return level;
	}

	pgs_find_members(level);
	level->found_by_key = pgs_found_by_key(level, 0);
	level->injecting = note_stock_rows(level);
	if (statement->purpose == PGS_TO_COMPARE ||
		(pgsketch_mode == PGS_MODE_OFF && statement->purpose != PGS_TO_DESCRIBE))
		level->reason = "pgsketch.mode is off";
	else
	{
		answer = level->replayed ? pgs_replay_answer(level) : ask(level);
		level->probing = may_probe(level, answer);
	}

	/* Without a figure of ours, only a report needs to follow the rest of planning. */
	if (answer == NULL && !level->probing && !level->injecting && statement->purpose == PGS_TO_RUN)
		return level;

	level->hintable = GetConfigOption("pg_hint_plan.enable_hint", true, false) != NULL;
	level->plans = pgs_map_new();
	level->subplan_by_set = pgs_map_new();
	level->join_states = pgs_map_new();
	level->probes = pgs_map_new();
	if (level->probing || statement->counting)
		level->recipes = pgs_map_new();
	for (int i = 0; level->recipes && i < level->nmembers; i++)
		pgs_note_scan(level, &level->members[i]);
	if (answer)
		accept_answer(level, answer);
	if (level->probing)
		probe_scans(level);
	for (int i = 0; i < level->nmembers; i++)
		pgs_size_scan(level, &level->members[i]);
	return level;
}

/*
 * planner.c
 *		Whose plan a statement gets.
 *
 * The gate says whether to make a request.  If one is made and answered, the
 * statement is usually planned a second time without our figures.  Where the
 * two plans differ, the guard picks one.  The plan is then tagged with how it
 * came about, and executor.c enters its runs in the ledger.
 */
#include "postgres.h"

#include "access/parallel.h"

#include "common/clock.h"
#include "common/settings.h"
#include "describe/askable.h"
#include "describe/baserel.h"
#include "describe/replay.h"
#include "estimate/misestimates.h"
#include "hooks/custom_plan.h"
#include "hooks/executor.h"
#include "hooks/planner.h"
#include "hooks/statement.h"
#include "ledger/advice.h"
#include "ledger/identify.h"
#include "ledger/ledger.h"
#include "ledger/pins.h"
#include "ledger/plan_pairs.h"
#include "ledger/plan_tag.h"
#include "link/budget.h"
#include "probe/allowance.h"
#include "probe/sandbox.h"

static planner_hook_type previous_planner;

/* One call of the hook, for a statement that the ledger decides on. */
typedef struct Planning
{
	PgsStatement *statement;
	PgsPlannerCall call;
	PgsKey		key;
	PgsAdvice	advice;
	PgsTag		tag;
	bool		explaining;
	bool		generic;		/* it has parameters whose values are unknown */
	const PgsShape *replaced;	/* the generic plan that stock would run, without planning */
	bool		row_security;
	double		started;
} Planning;

/* What one run of the planner with our hooks has met. */
typedef struct Findings
{
	bool		followed;		/* a table that we could have figures for */
	bool		answered;
	bool		injected;
	const char *reason;			/* for the first level that got no answer */
} Findings;

static const char *
reason_of(const PgsLevel *level)
{
	for (int i = 0; level->reason == NULL && i < level->nasked; i++)
		if (level->members[i].reason != NULL)
			return level->members[i].reason;
	return level->reason;
}

static Findings
findings_of(const PgsStatement *statement)
{
	Findings	findings = {0};
	ListCell   *cell;

	foreach(cell, statement->levels)
	{
		const PgsLevel *level = lfirst(cell);

		findings.followed |= level->nasked > 0 || level->probing;
		findings.answered |= level->answered != 0 || level->found_by_probe;
		findings.injected |= level->injecting;
		if (findings.reason == NULL && level->nasked > 0)
			findings.reason = reason_of(level);
	}
	return findings;
}

/* Plans with our hooks, whatever the ledger might say. */
static PlannedStmt *
plan_with_request(PgsStatement *statement, Query *query, const PgsPlannerCall *call, double wait_ms)
{
	PlannedStmt *plan;

	if (pgs_current_statement() == NULL)
		pgs_renew_budget(wait_ms, statement->purpose != PGS_TO_RUN);
	plan = pgs_run_planner(statement, query, call);
	if (statement->purpose == PGS_TO_RUN && pgsketch_mode == PGS_MODE_OBSERVE)
		pgs_record_misestimates(statement->levels, query, call->source);
	return plan;
}

/* Tags the plan.  stock_ms is the part of the time so far that a stock server would have taken too. */
static PlannedStmt *
finish(Planning *planning, PlannedStmt *plan, PgsOrigin origin, double stock_ms)
{
	double		total_ms = pgs_now() - planning->started;
	PgsPlanning *facts = &planning->tag.planning;

	facts->origin = origin;
	facts->stock_ms = planning->replaced ? 0 : origin == PGS_UNASKED ? total_ms : Min(stock_ms, total_ms);
	facts->overhead_ms = total_ms - facts->stock_ms;
	pgs_tag_plan(plan, &planning->tag);

	if (pgs_was_answered(origin))
	{
		/* Each role has its own entry, and its own verdict. */
		plan->dependsOnRole |= origin != PGS_AGREED;
		pgs_depend_on_settings(plan);
	}
	else if (pgsketch_mode != PGS_MODE_ON)
		pgs_depend_on_settings(plan);
	return plan;
}

/* What stock's planning would have taken, for a statement that was planned only our way. */
static double
likely_stock_ms(const Planning *planning)
{
	double		most = pgs_now() - planning->started - pgs_waited_ms();

	return planning->advice.stock_ms > 0 ? Min(planning->advice.stock_ms, most) : most;
}

/* Without stock's plan, ours is compared with the generic one that it would replace. */
static bool
note_shapes(Planning *planning, const PlannedStmt *ours, const PlannedStmt *stock)
{
	PgsShape	stock_shape = stock ? pgs_shape_of(stock) : *planning->replaced;
	PgsShape	our_shape = pgs_shape_of(ours);

	planning->tag.planning.key.our_shape = our_shape.coarse;
	planning->tag.planning.key.stock_shape = stock_shape.coarse;
	if (our_shape.exact != stock_shape.exact && !planning->explaining)
		pgs_note_pair(&planning->key, planning->tag.planning.key, planning->row_security, stock, ours);
	return our_shape.exact == stock_shape.exact;
}

static PgsAllowance
first_allowance(const Planning *planning, Query *query)
{
	return pgs_allowance_for(query, planning->advice.worst_ms, !planning->tag.planning.forced);
}

/* Observe mode has stock's plan, and makes ours only to see whether it differs. */
static PlannedStmt *
observe(Planning *planning, PlannedStmt *stock, Query *spare)
{
	double		stock_ms = likely_stock_ms(planning);
	PgsStatement shadow = {.purpose = PGS_TO_EXPLAIN, .allowance = first_allowance(planning, spare)};
	bool		same = note_shapes(planning, pgs_run_planner(&shadow, spare, &planning->call), stock);

	return finish(planning, stock, same ? PGS_AGREED : PGS_OBSERVED, stock_ms);
}

static PgsOrigin
choose(Planning *planning, const PlannedStmt *ours, const PlannedStmt *stock)
{
	PgsPlanning *facts = &planning->tag.planning;

	if (note_shapes(planning, ours, stock))
		return PGS_AGREED;
	if (facts->forced || pgs_choose_arm(&planning->key, facts->key, planning->explaining) == PGS_OUR_ARM)
		return PGS_CHANGED;
	planning->statement->levels = NIL;
	return PGS_WITHHELD;
}

static PlannedStmt *
compare(Planning *planning, PlannedStmt *ours, Query *spare)
{
	double		before = pgs_now();
	PlannedStmt *stock = pgs_run_planner(NULL, spare, &planning->call);
	double		stock_ms = pgs_now() - before;
	PgsOrigin	origin = choose(planning, ours, stock);

	/*
	 * The plan cache keeps a generic plan only if it costs less than the plans
	 * for given values did.  Those may have been stock's, and a higher cost
	 * from us would then have the statement planned at each run for ever.
	 */
	if (planning->generic)
		ours->planTree->total_cost = Min(ours->planTree->total_cost, stock->planTree->total_cost);
	return finish(planning, origin == PGS_WITHHELD ? stock : ours, origin, stock_ms);
}

static PlannedStmt *
plan_and_choose(Planning *planning, Query *query)
{
	PgsPlanning *facts = &planning->tag.planning;
	bool		twice = planning->replaced ? false : facts->observing ? !planning->explaining :
		planning->generic ? pgsketch_guard : planning->advice.compare && !facts->forced;

	/* The planner scribbles on its input. */
	Query	   *spare = twice ? copyObjectImpl(query) : NULL;
	PlannedStmt *plan;
	Findings	findings;

	planning->statement->allowance = first_allowance(planning, query);
	plan = plan_with_request(planning->statement, query, &planning->call, planning->advice.wait_ms);
	findings = findings_of(planning->statement);
	if (!findings.followed && !planning->advice.known)
		return plan;
	if (!findings.answered && findings.reason != NULL && !planning->explaining)
		pgs_note_reason(&planning->key, findings.reason);
	if (facts->observing && findings.answered && twice)
		return observe(planning, plan, spare);
	if (!findings.injected)
		return finish(planning, plan, PGS_UNANSWERED, likely_stock_ms(planning));

	if (planning->replaced)
		return finish(planning, plan, choose(planning, plan, NULL), 0);
	facts->key.our_shape = pgs_shape_of(plan).coarse;
	if (!twice)
		return finish(planning, plan, PGS_UNCOMPARED, likely_stock_ms(planning));
	if (!planning->generic && pgs_recall_stock_shape(&planning->key, &facts->key))
		return finish(planning, plan, PGS_CHANGED, likely_stock_ms(planning));
	return compare(planning, plan, spare);
}

static PlannedStmt *
plan_by_ledger(PgsStatement *statement, Query *query, const PgsPlannerCall *call)
{
	Planning	planning = {
		.statement = statement,
		.call = *call,
		.row_security = query->hasRowSecurity,
		.key = pgs_key_of(pgs_query_id(query, call->source)),
		.explaining = statement->query != NULL || pgs_is_explaining(),
		.replaced = pgs_generic_shape(query),
	};
	PgsPlanning *facts = &planning.tag.planning;
	PgsChoice	pin = pgs_pin_of(planning.key.query_id);

	planning.tag.query_id = planning.key.query_id;
	planning.generic = !pgs_hash_constants(query, call->params, &facts->constants);
	planning.advice = pgs_advise(&planning.key, &facts->constants, planning.explaining);
	facts->observing = pgsketch_mode == PGS_MODE_OBSERVE;
	facts->forced = pin != PGS_AUTO || !pgsketch_guard;
	facts->key.marked = planning.advice.marked;
	if (facts->forced)
	{
		planning.advice.request = pin != PGS_PINNED_OFF;
		planning.advice.wait_ms = pgsketch_timeout_ms;
	}

	/* A statement that five runs have not put in the ledger reads no table of ours. */
	if (planning.generic && !facts->observing && pin != PGS_PINNED_OFF && (planning.advice.known || planning.explaining))
		planning.tag.kept_query = pgs_keep_query(query, call->source, call->options);
	facts->replaceable = planning.tag.kept_query != 0 || planning.replaced != NULL;

	planning.started = pgs_now();
	if (planning.advice.request && planning.tag.kept_query == 0)
		return plan_and_choose(&planning, query);
	return finish(&planning, pgs_run_planner(NULL, query, call), PGS_UNASKED, 0);
}

static PlannedStmt *
plan_statement(Query *query, const char *source, int options, ParamListInfo params PGS_EXPLAIN_PARAMETER(es))
{
	PgsPlannerCall call = {previous_planner ? previous_planner : standard_planner, source, options, params PGS_EXPLAIN_ARGUMENT(es)};
	PgsStatement ordinary = {.purpose = PGS_TO_RUN};
	PgsStatement *statement = pgs_expected_statement(query);
	bool		replaying = pgsketch_replay[0] != '\0' && pgsketch_mode != PGS_MODE_OFF;
	PlannedStmt *plan;

	if (statement == NULL)
		statement = &ordinary;
	if (statement->purpose != PGS_TO_RUN)
		return plan_with_request(statement, query, &call, pgsketch_timeout_ms);
	if (IsParallelWorker() || pgs_in_sandbox() || (!replaying && !pgs_may_ask(query, options)))
		return pgs_run_planner(NULL, query, &call);

	if (replaying)
		plan = plan_with_request(statement, query, &call, pgsketch_timeout_ms);
	else if (pgsketch_mode == PGS_MODE_OFF || !OidIsValid(pgs_publication()))
		plan = pgs_run_planner(NULL, query, &call);
	else if (pgs_ledger_open() && pgs_pins_open())
		return plan_by_ledger(statement, query, &call);
	else if (!pgsketch_guard)
		plan = plan_with_request(statement, query, &call, pgsketch_timeout_ms);
	else
		plan = pgs_run_planner(NULL, query, &call);
	pgs_depend_on_settings(plan);
	return plan;
}

void
pgs_planner_init(void)
{
	previous_planner = planner_hook;
	planner_hook = plan_statement;
}

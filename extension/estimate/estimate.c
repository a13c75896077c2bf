/*
 * estimate.c
 *		The row count of each sub-plan.
 *
 * Where the sidecar has a figure for a set, it is adjusted for the clauses that
 * the sidecar did not see.  A probe's count takes the place of such a guess.
 * Any other set inherits the corrections of its parts.
 */
#include "postgres.h"

#include "optimizer/optimizer.h"
#include "utils/builtins.h"

#include "common/settings.h"
#include "estimate/doubt.h"
#include "estimate/estimate.h"
#include "estimate/unsent.h"
#include "probe/choice.h"

#define UNKNOWN (-1.0)

static bool
is_shielded(const PgsLevel *level, PgsSet part, PgsSet set)
{
	ListCell   *cell;

	foreach(cell, level->specials)
		if (PGS_WITHIN(part, pgs_shielded_by(lfirst(cell), set)))
			return true;
	return false;
}

/* By how much the probes of a set's parts have found PostgreSQL's selectivities off.  The latest are the largest. */
static double
factor_from_probes(const PgsLevel *level, PgsSet set)
{
	PgsSet		rest = set;
	double		factor = 1;

	for (int i = list_length(level->probed) - 1; i >= 0; i--)
	{
		const PgsSubplan *part = list_nth(level->probed, i);

		if (PGS_WITHIN(part->set, rest) && part->set != set && !is_shielded(level, part->set, set))
		{
			factor *= part->probe_factor;
			rest &= ~part->set;
		}
	}
	return factor;
}

static bool
estimate_directly(const PgsLevel *level, PgsSubplan *subplan)
{
	const PgsPlan *plan = pgs_find_plan(level, subplan->set);
	PgsAdjusted adjusted;
	double		factor;
	double		unseen;
	double		rows;

	if (!pgs_adjust_plan(level, subplan->set, &adjusted) || pgs_is_momentary(level, subplan->set, adjusted.rows))
		return false;
	factor = factor_from_probes(level, subplan->set);
	adjusted.rows *= factor;
	adjusted.low *= factor;
	adjusted.high *= factor;
	rows = plan->noisy ? Min(Max(subplan->postgres_rows, adjusted.low), adjusted.high) : adjusted.rows;

	/* What an anti join keeps is the small difference of two large figures, so a guess may not lower it. */
	rows = Max(rows, Min(subplan->stock_rows, adjusted.most));

	unseen = pgs_unseen_change(level, subplan->set);
	subplan->plan = plan;
	subplan->rows = clamp_row_est(rows);
	subplan->low = Max(adjusted.low - unseen, 0);
	subplan->high = Max(adjusted.high, rows) + unseen;
	subplan->doubtful = adjusted.guessed || plan->noisy || unseen > 0;
	return true;
}

/* Is the sidecar's figure missing or a guess, for a reason that a probe would remove? */
static bool
wants_probe(const PgsLevel *level, PgsSet set)
{
	const PgsPlan *plan = pgs_find_plan(level, set);

	return !PGS_WITHIN(set, level->answered) || pgs_has_unsent_clause(level, set) || pgs_has_unknown_join(level, set) ||
		(plan != NULL && plan->source == PGS_SOURCE_SCALED) ||
		((set & level->listed) && (plan == NULL || plan->source != PGS_SOURCE_EXACT));
}

void
pgs_start_injecting(PgsLevel *level)
{
	if (pgsketch_mode == PGS_MODE_ON || level->statement->purpose == PGS_TO_EXPLAIN)
		level->injecting = true;
	/* A cached plan must not carry one role's figures to another. */
	if (level->injecting)
		level->root->glob->dependsOnRole = true;
}

/* Puts a probe's figure in place of the sub-plan's.  A noisy one only bounds it, and a rough one that allows it leaves it. */
static void
adopt_probe(PgsLevel *level, PgsSubplan *subplan)
{
	PgsProbe   *probe = pgs_map_get(level->probes, subplan->set);
	PgsAdjusted scaled;
	double		rows;

	if (probe == NULL || probe->failure != NULL)
		return;
	rows = Min(Max(subplan->rows, probe->plan.low), probe->plan.high);
	if (!probe->plan.noisy && (rows != subplan->rows || probe->plan.high <= 2 * probe->plan.low))
		rows = probe->plan.rows;
	probe->failure = pgs_judge_probe(level, subplan, rows);
	if (probe->failure != NULL)
		return;
	subplan->plan = &probe->plan;
	subplan->probed = true;
	subplan->rows = clamp_row_est(rows);
	subplan->low = probe->plan.low;
	subplan->high = probe->plan.high;
	subplan->doubtful = probe->plan.noisy;
	if (PGS_SEVERAL(subplan->set) && pgs_adjust_plan(level, subplan->set, &scaled))
	{
		subplan->probe_factor = subplan->rows / Max(scaled.rows, 1);
		level->probed = lappend(level->probed, subplan);
	}
	level->found_by_probe = true;
	pgs_start_injecting(level);
}

/* The correction of the members that a new part has in common with the earlier ones. */
static double
overlap_correction(const PgsLevel *level, PgsSet overlap)
{
	const PgsSubplan *subplan;

	if (!PGS_SEVERAL(overlap))
		return 1;
	subplan = pgs_find_subplan(level, overlap);
	return subplan ? subplan->correction : UNKNOWN;
}

/*
 * The correction of a set that has no figure of its own.  We cover it with
 * estimated joins, largest first, and count what they share only once: ABCD
 * from ABC and BCD gets c(ABC) c(BCD) / c(BC).  So the result does not depend
 * on which pair of inputs the planner happens to try first.
 */
static double
inherited_correction(const PgsLevel *level, PgsSet set)
{
	List	   *parts = NIL;
	PgsSet		covered = 0;
	double		correction = 1;
	ListCell   *cell;

	foreach(cell, level->anchors)
	{
		PgsSubplan *part = lfirst(cell);

		if (PGS_WITHIN(part->set, set) && !is_shielded(level, part->set, set))
			parts = lappend(parts, part);
	}

	for (;;)
	{
		const PgsSubplan *best = NULL;
		int			best_rank = 0;

		foreach(cell, parts)
		{
			const PgsSubplan *part = lfirst(cell);
			int			rank;

			if (PGS_WITHIN(part->set, covered))
				continue;
			rank = pg_popcount64(part->set & covered) * PGS_MAX_RELATIONS + pg_popcount64(part->set);
			if ((rank > best_rank || (rank == best_rank && part->set < best->set)) &&
				overlap_correction(level, part->set & covered) != UNKNOWN)
			{
				best = part;
				best_rank = rank;
			}
		}
		if (best == NULL)
			break;
		correction *= best->correction / overlap_correction(level, best->set & covered);
		covered |= best->set;
	}
	list_free(parts);
	return correction;
}

PgsSubplan *
pgs_estimate(PgsLevel *level, PgsSet set, double postgres_rows, double stock_rows, double inputs_correction)
{
	MemoryContext caller = MemoryContextSwitchTo(level->context);
	PgsSubplan *subplan = pgs_find_subplan(level, set);
	bool		correctable = PGS_SEVERAL(set) && inputs_correction > 0;

	if (subplan == NULL)
	{
		subplan = palloc0(sizeof(PgsSubplan));
		subplan->set = set;
		level->subplans = lappend(level->subplans, subplan);
		pgs_map_put(level->subplan_by_set, set, subplan);
	}
	subplan->rows = subplan->postgres_rows = postgres_rows;
	subplan->stock_rows = stock_rows;
	subplan->doubtful = true;
	subplan->correction = 1;
	subplan->nanchors = list_length(level->anchors);

	if (!estimate_directly(level, subplan) && correctable && level->injecting)
	{
		subplan->correction = inherited_correction(level, set);
		subplan->rows = clamp_row_est(postgres_rows * subplan->correction / inputs_correction);
	}
	if (level->probing && PGS_SEVERAL(set) && wants_probe(level, set))
		pgs_probe_join(level, set);
	adopt_probe(level, subplan);
	if (subplan->plan && correctable && level->injecting)
	{
		subplan->correction = inputs_correction * subplan->rows / postgres_rows;
		level->anchors = lappend(level->anchors, subplan);
	}
	MemoryContextSwitchTo(caller);
	return subplan;
}

bool
pgs_needs_estimate(const PgsLevel *level, const PgsSubplan *subplan)
{
	return subplan == NULL ||
		(subplan->plan == NULL && !subplan->overruled && subplan->nanchors < list_length(level->anchors));
}

PgsSet
pgs_estimated_members(const PgsLevel *level, PgsSet within)
{
	PgsSet		estimated = 0;
	ListCell   *cell;

	foreach(cell, level->subplans)
	{
		const PgsSubplan *subplan = lfirst(cell);

		if (subplan->plan && PGS_WITHIN(subplan->set, within))
			estimated |= subplan->set;
		if (estimated == within)
			break;
	}
	return estimated;
}

const char *
pgs_subplan_source(const PgsLevel *level, const PgsSubplan *subplan)
{
	static const char *const names[] = {
		[PGS_SOURCE_EXACT] = "exact",
		[PGS_SOURCE_SAMPLE] = "sample",
		[PGS_SOURCE_SKETCH] = "sketch",
		[PGS_SOURCE_SKETCH_FFT] = "sketch+fft",
		[PGS_SOURCE_SCALED] = "scaled",
		[PGS_SOURCE_COMBINED] = "sample+sketch",
	};

	if (subplan->overruled)
		return "postgres";
	if (subplan->plan == NULL)
		return pgs_estimated_members(level, subplan->set) != 0 ? "inherited" : "postgres";
	if (level->replayed)
		return "replay";
	if (subplan->probed)
		return subplan->plan->source == PGS_SOURCE_EXACT ? "probe" : "probe+sample";
	if (pgs_has_unsent_clause(level, subplan->set))
		return names[PGS_SOURCE_SCALED];
	if (subplan->plan->source == PGS_SOURCE_EXACT && (subplan->set & level->changed))
		return "recent";
	if (subplan->plan->source != PGS_SOURCE_SCALED && (subplan->set & level->listed))
		return subplan->plan->source == PGS_SOURCE_EXACT ? "probe" : "probe+sample";
	return names[subplan->plan->source];
}

static const char *
why_not_from_sidecar(const PgsLevel *level, const PgsSubplan *subplan)
{
	if (subplan->overruled)
		return "a hint sets the rows of this join or of a part of it";
	if (subplan->plan)
		return NULL;

	for (PgsSet rest = subplan->set; rest != 0; rest &= rest - 1)
	{
		const PgsMember *member = &level->members[PGS_FIRST(rest)];

		if (member->reason)
			return psprintf("%s: %s", quote_identifier(member->rte->eref->aliasname), member->reason);
	}
	if (level->reason)
		return level->reason;
	if (level->replayed)
		return "pgsketch.replay does not list it";
	if (pgs_has_unknown_join(level, subplan->set))
		return "an outer, semi or anti join has a condition that cannot be estimated";
	return "no equality of supported columns joins these tables, or the sidecar had no estimate in time";
}

const char *
pgs_subplan_reason(const PgsLevel *level, const PgsSubplan *subplan)
{
	const PgsProbe *probe = pgs_map_get(level->probes, subplan->set);
	const char *reason = why_not_from_sidecar(level, subplan);

	if (probe == NULL || probe->failure == NULL || subplan->overruled)
		return reason;
	return psprintf("%s%sno probe, as %s", reason ? reason : "", reason ? "; " : "", probe->failure);
}

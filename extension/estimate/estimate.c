/*
 * estimate.c
 *		The row count of each sub-plan.
 *
 * Where the sidecar has a figure for a set, it is adjusted for the clauses that
 * the sidecar did not see.  Any other set inherits the corrections of its parts.
 */
#include "postgres.h"

#include <math.h>

#include "optimizer/optimizer.h"
#include "utils/builtins.h"

#include "estimate/estimate.h"

#define UNKNOWN (-1.0)

/* A semi join's right side, made unique, can be joined before all of its left side is there. */
static bool
is_applied(const PgsSpecialJoin *special, PgsSet set)
{
	return PGS_WITHIN(special->min_right, set) && !PGS_WITHIN(set, special->right) &&
		(special->type == JOIN_SEMI || PGS_WITHIN(special->min_left, set));
}

/* The members of a set whose number of rows does not carry through a join in proportion. */
static PgsSet
shielded_by(const PgsSpecialJoin *special, PgsSet set)
{
	if (!is_applied(special, set))
		return 0;
	return set & (special->type == JOIN_FULL ? special->left | special->right : special->right);
}

static bool
is_outermost(const PgsLevel *level, const PgsSpecialJoin *special, PgsSet set)
{
	ListCell   *cell;

	foreach(cell, level->specials)
		if (lfirst(cell) != special &&
			PGS_WITHIN(special->min_left | special->min_right, shielded_by(lfirst(cell), set)))
			return false;
	return true;
}

static const PgsPlan *
find_plan(const PgsLevel *level, PgsSet set)
{
	return PGS_WITHIN(set, level->answered) ? pgs_map_get(level->plans, set) : NULL;
}

static bool
residual_applies(const PgsResidual *residual, PgsSet set)
{
	return PGS_WITHIN(residual->all_of, set) && (residual->any_of & set) != 0;
}

/*
 * The factor by which a join's result changes if only the given share of its
 * matches survive.  Matches are taken to be spread evenly and lost at random.
 */
static double
thin_matches(const PgsLevel *level, const PgsSpecialJoin *special, PgsSet set, double share)
{
	const PgsPlan *whole = find_plan(level, set);
	const PgsPlan *left = find_plan(level, set & ~special->right);
	const PgsPlan *right = find_plan(level, set & special->right);
	double		rows;
	double		matched;
	double		matches_each;

	if (whole == NULL || left == NULL || right == NULL || special->type == JOIN_FULL)
		return UNKNOWN;
	rows = Max(whole->rows, 1);
	if (special->type == JOIN_LEFT)
		return (Min(left->rows, rows) + share * Max(rows - left->rows, 0)) / rows;

	matches_each = right->rows / Max(level->members[PGS_FIRST(special->min_left)].total_rows, 1);
	matched = special->type == JOIN_SEMI ? rows : Max(left->rows - rows, 0);
	matched *= 1 - pow(1 - share, Max(matches_each, 1));
	return (special->type == JOIN_SEMI ? matched : Max(left->rows - matched, rows)) / rows;
}

/* The factor by which unsent clauses change the sidecar's figure for a set, or UNKNOWN. */
static double
unsent_factor(const PgsLevel *level, PgsSet set)
{
	double		factor = 1;
	PgsSet		shielded = 0;
	Bitmapset  *handled = NULL; /* residuals, by position */
	ListCell   *cell;
	ListCell   *inner;

	foreach(cell, level->specials)
	{
		const PgsSpecialJoin *special = lfirst(cell);
		PgsSet		right = set & special->right;
		double		share;

		if (!is_applied(special, set) || !is_outermost(level, special, set))
			continue;
		if (!special->sent || (share = unsent_factor(level, right)) == UNKNOWN ||
			(special->type == JOIN_FULL && unsent_factor(level, set & special->left) != 1))
			return UNKNOWN;
		if (PGS_WITHIN(special->min_left, set))
			share *= special->unsent_selectivity;

		foreach(inner, level->residuals)
		{
			const PgsResidual *residual = lfirst(inner);
			bool		inside = residual_applies(residual, right);
			bool		across = special->type == JOIN_SEMI && !inside && residual_applies(residual, set) &&
				!residual_applies(residual, set & ~right);

			if (across)
				share *= residual->selectivity;
			if (inside || across)
				handled = bms_add_member(handled, foreach_current_index(inner));
		}

		if (share != 1 && (share = thin_matches(level, special, set, Min(share, 1))) == UNKNOWN)
			return UNKNOWN;
		factor *= share;
		shielded |= right;
	}

	for (PgsSet rest = set & ~shielded; rest != 0; rest &= rest - 1)
		factor *= level->members[PGS_FIRST(rest)].unsent_selectivity;
	foreach(cell, level->residuals)
		if (residual_applies(lfirst(cell), set) && !bms_is_member(foreach_current_index(cell), handled))
			factor *= ((PgsResidual *) lfirst(cell))->selectivity;
	return factor;
}

static bool
estimate_directly(const PgsLevel *level, PgsSubplan *subplan)
{
	const PgsPlan *plan = find_plan(level, subplan->set);
	double		factor = plan ? unsent_factor(level, subplan->set) : UNKNOWN;

	if (factor == UNKNOWN)
		return false;
	subplan->plan = plan;
	subplan->low = plan->low * factor;
	subplan->high = plan->high * factor;
	subplan->rows = clamp_row_est(plan->noisy ? Min(Max(subplan->postgres_rows, subplan->low), subplan->high) :
								  plan->rows * factor);
	return true;
}

static bool
is_shielded(const PgsLevel *level, PgsSet part, PgsSet set)
{
	ListCell   *cell;

	foreach(cell, level->specials)
		if (PGS_WITHIN(part, shielded_by(lfirst(cell), set)))
			return true;
	return false;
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
pgs_find_subplan(const PgsLevel *level, PgsSet set)
{
	return pgs_map_get(level->subplan_by_set, set);
}

PgsSubplan *
pgs_estimate(PgsLevel *level, PgsSet set, double postgres_rows, double inputs_correction)
{
	MemoryContext caller = MemoryContextSwitchTo(level->context);
	PgsSubplan *subplan = pgs_find_subplan(level, set);
	bool		correctable = level->injecting && PGS_SEVERAL(set) && inputs_correction > 0;

	if (subplan == NULL)
	{
		subplan = palloc0(sizeof(PgsSubplan));
		subplan->set = set;
		level->subplans = lappend(level->subplans, subplan);
		pgs_map_put(level->subplan_by_set, set, subplan);
	}
	subplan->rows = subplan->postgres_rows = postgres_rows;
	subplan->correction = 1;
	subplan->nanchors = list_length(level->anchors);

	if (estimate_directly(level, subplan))
	{
		if (correctable)
		{
			subplan->correction = inputs_correction * subplan->rows / postgres_rows;
			level->anchors = lappend(level->anchors, subplan);
		}
	}
	else if (correctable)
	{
		subplan->correction = inherited_correction(level, set);
		subplan->rows = clamp_row_est(postgres_rows * subplan->correction / inputs_correction);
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
		if (estimated == (within & level->answered))
			break;
	}
	return estimated;
}

static bool
has_unsent_clause(const PgsLevel *level, PgsSet set)
{
	ListCell   *cell;

	for (PgsSet rest = set; rest != 0; rest &= rest - 1)
		if (level->members[PGS_FIRST(rest)].unsent != NIL)
			return true;
	foreach(cell, level->residuals)
		if (residual_applies(lfirst(cell), set))
			return true;
	foreach(cell, level->specials)
		if (((PgsSpecialJoin *) lfirst(cell))->partly_sent && is_applied(lfirst(cell), set))
			return true;
	return false;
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
	return names[has_unsent_clause(level, subplan->set) ? PGS_SOURCE_SCALED : subplan->plan->source];
}

const char *
pgs_subplan_reason(const PgsLevel *level, const PgsSubplan *subplan)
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
	if (unsent_factor(level, subplan->set) == UNKNOWN)
		return "an outer, semi or anti join has a condition that cannot be estimated";
	return "no equality of supported columns joins these tables, or the sidecar had no estimate in time";
}

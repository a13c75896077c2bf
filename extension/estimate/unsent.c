/*
 * unsent.c
 *		Allowing for the clauses that the sidecar did not see.
 *
 * Such a clause takes rows away, except in an anti join, where it takes away
 * matches and so adds rows.  The sidecar's count for that join is often 0, which
 * no factor can repair.  So we start from the set without it.
 */
#include "postgres.h"

#include <math.h>

#include "utils/float.h"

#include "estimate/unsent.h"

#define UNKNOWN (-1.0)

/* What the unsent clauses of a set do. */
typedef struct Thinning
{
	double		factor;			/* or UNKNOWN */
	List	   *antis;			/* the Antis that the factor leaves out */
} Thinning;

/* An anti join of whose matches only a share survive. */
typedef struct Anti
{
	const PgsSpecialJoin *special;
	double		share;
} Anti;

/* A semi join's right side, made unique, can be joined before all of its left side is there. */
static bool
is_applied(const PgsSpecialJoin *special, PgsSet set)
{
	return PGS_WITHIN(special->min_right, set) && !PGS_WITHIN(set, special->right) &&
		(special->type == JOIN_SEMI || PGS_WITHIN(special->min_left, set));
}

PgsSet
pgs_shielded_by(const PgsSpecialJoin *special, PgsSet set)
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
			PGS_WITHIN(special->min_left | special->min_right, pgs_shielded_by(lfirst(cell), set)))
			return false;
	return true;
}

const PgsPlan *
pgs_find_plan(const PgsLevel *level, PgsSet set)
{
	return PGS_WITHIN(set, level->answered) ? pgs_map_get(level->plans, set) : NULL;
}

static bool
residual_applies(const PgsResidual *residual, PgsSet set)
{
	return PGS_WITHIN(residual->all_of, set) && (residual->any_of & set) != 0;
}

/*
 * The factor by which a left or semi join's result changes if only the given
 * share of its matches survive.  Matches are taken to be spread evenly and lost
 * at random.
 */
static double
thin_matches(const PgsLevel *level, const PgsSpecialJoin *special, PgsSet set, double share)
{
	const PgsPlan *whole = pgs_find_plan(level, set);
	const PgsPlan *left = pgs_find_plan(level, set & ~special->right);
	const PgsPlan *right = pgs_find_plan(level, set & special->right);
	double		rows;
	double		matches_each;

	if (whole == NULL || left == NULL || right == NULL || special->type == JOIN_FULL)
		return UNKNOWN;
	rows = Max(whole->rows, 1);
	if (special->type == JOIN_LEFT)
		return (Min(left->rows, rows) + share * Max(rows - left->rows, 0)) / rows;

	matches_each = right->rows / Max(level->members[PGS_FIRST(special->min_left)].total_rows, 1);
	return 1 - pow(1 - share, Max(matches_each, 1));
}

/* The share of a join's matches that survive its own clauses.  Marks the residuals that it accounts for. */
static double
surviving_matches(const PgsLevel *level, const PgsSpecialJoin *special, PgsSet set, Bitmapset **handled)
{
	PgsSet		right = set & special->right;
	double		share = PGS_WITHIN(special->min_left, set) ? special->unsent_selectivity : 1;
	ListCell   *cell;

	foreach(cell, level->residuals)
	{
		const PgsResidual *residual = lfirst(cell);
		bool		inside = residual_applies(residual, right);
		bool		across = special->type == JOIN_SEMI && !inside && residual_applies(residual, set) &&
			!residual_applies(residual, set & ~right);

		if (across)
			share *= residual->selectivity;
		if (inside || across)
			*handled = bms_add_member(*handled, foreach_current_index(cell));
	}
	return share;
}

static Thinning
thinning_of(const PgsLevel *level, PgsSet set)
{
	Thinning	result = {.factor = 1};
	Thinning	unknown = {.factor = UNKNOWN};
	PgsSet		shielded = 0;
	Bitmapset  *handled = NULL; /* residuals, by position */
	ListCell   *cell;

	foreach(cell, level->specials)
	{
		const PgsSpecialJoin *special = lfirst(cell);
		Thinning	right;
		double		share;

		if (!is_applied(special, set) || !is_outermost(level, special, set))
			continue;
		right = thinning_of(level, set & special->right);
		if (!special->sent || right.factor == UNKNOWN || right.antis != NIL ||
			(special->type == JOIN_FULL && pgs_has_unsent_clause(level, set & special->left)))
			return unknown;
		shielded |= set & special->right;
		share = Min(right.factor * surviving_matches(level, special, set, &handled), 1);

		if (special->type == JOIN_ANTI && (share < 1 || special->partly_sent))
		{
			Anti	   *anti = palloc(sizeof(Anti));

			*anti = (Anti) {special, share};
			result.antis = lappend(result.antis, anti);
		}
		else if (share < 1)
		{
			share = thin_matches(level, special, set, share);
			if (share == UNKNOWN)
				return unknown;
			result.factor *= share;
		}
	}

	for (PgsSet rest = set & ~shielded; rest != 0; rest &= rest - 1)
		result.factor *= level->members[PGS_FIRST(rest)].unsent_selectivity;
	foreach(cell, level->residuals)
		if (residual_applies(lfirst(cell), set) && !bms_is_member(foreach_current_index(cell), handled))
			result.factor *= ((PgsResidual *) lfirst(cell))->selectivity;
	return result;
}

/*
 * The share of the rows with an equal key that an anti join keeps.  Clears
 * *certain unless a count of keys gives it.
 */
static double
share_kept(const PgsLevel *level, const Anti *anti, bool *certain)
{
	const PgsSpecialJoin *special = anti->special;
	const PgsPlan *left = pgs_find_plan(level, special->min_left);
	const PgsPlan *right = pgs_find_plan(level, special->right);
	double		keys = special->key_group >= 0 ? level->answer->groups[special->key_group] : UNKNOWN;

	/* Several matches do not lower the odds: a row's matches tend to fail a condition together. */
	if (keys < 0 || left == NULL || right == NULL || pgs_has_unsent_clause(level, special->right))
	{
		*certain = false;
		return 1 - anti->share;
	}

	/* Each key keeps one row, and a filter on the left may well pick just those. */
	return Min(Min(keys / Max(left->rows, 1), Max(keys / Max(right->rows, 1), 1 - anti->share)), 1);
}

/* Can a scaled figure of the sidecar's own be too low by any amount? */
static bool
has_anti_join(const PgsLevel *level, PgsSet set)
{
	ListCell   *cell;

	foreach(cell, level->specials)
		if (((PgsSpecialJoin *) lfirst(cell))->type == JOIN_ANTI && is_applied(lfirst(cell), set))
			return true;
	return false;
}

bool
pgs_adjust_plan(const PgsLevel *level, PgsSet set, PgsAdjusted *adjusted)
{
	const PgsPlan *base = pgs_find_plan(level, set);
	Thinning	thinning = base ? thinning_of(level, set) : (Thinning) {.factor = UNKNOWN};
	double		factor = thinning.factor;
	bool		certain = true;
	PgsSet		core = set;
	ListCell   *cell;

	if (factor == UNKNOWN)
		return false;
	foreach(cell, thinning.antis)
		core &= ~((Anti *) lfirst(cell))->special->right;
	base = pgs_find_plan(level, core);
	if (base == NULL)
		return false;

	foreach(cell, thinning.antis)
	{
		const Anti *anti = lfirst(cell);
		const PgsPlan *unmatched = pgs_find_plan(level, core | (set & anti->special->right));
		double		share;

		if (unmatched == NULL)
			return false;
		share = Min(unmatched->rows / Max(base->rows, 1), 1);
		factor *= share + (1 - share) * share_kept(level, anti, &certain);
	}

	*adjusted = (PgsAdjusted) {
		.rows = base->rows * factor, .low = base->low * factor, .high = base->high * factor,
		.guessed = base->source == PGS_SOURCE_SCALED || pgs_has_unsent_clause(level, set),
	};
	if (base->source == PGS_SOURCE_SCALED && has_anti_join(level, core))
		adjusted->most = get_float8_infinity();
	else if (!certain)
		adjusted->most = base->rows * thinning.factor;
	return true;
}

bool
pgs_has_unsent_clause(const PgsLevel *level, PgsSet set)
{
	ListCell   *cell;

	for (PgsSet rest = set & ~level->listed; rest != 0; rest &= rest - 1)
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

bool
pgs_has_unknown_join(const PgsLevel *level, PgsSet set)
{
	return thinning_of(level, set).factor == UNKNOWN;
}

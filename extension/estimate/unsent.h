/*
 * unsent.h
 *		Allowing for the clauses that the sidecar did not see.
 */
#ifndef PGSKETCH_UNSENT_H
#define PGSKETCH_UNSENT_H

#include "level/level.h"

typedef struct PgsAdjusted
{
	double		rows;
	double		low;			/* the interval, with PostgreSQL's selectivities taken as given */
	double		high;
	bool		guessed;		/* one of those selectivities matters */
	double		most;			/* if one thins an anti join's matches, the rows should none be left, or else 0 */
} PgsAdjusted;

/* The sidecar's figure for a set, or NULL if it has none that we believe. */
extern const PgsPlan *pgs_find_plan(const PgsLevel *level, PgsSet set);

/* Returns false if the set has no figure, or if what the unsent clauses do to it is unknown. */
extern bool pgs_adjust_plan(const PgsLevel *level, PgsSet set, PgsAdjusted *adjusted);

extern bool pgs_has_unsent_clause(const PgsLevel *level, PgsSet set);

/* Does an outer, semi or anti join of the set have a condition that rules out a figure? */
extern bool pgs_has_unknown_join(const PgsLevel *level, PgsSet set);

/* The members of a set whose number of rows does not carry through a join in proportion. */
extern PgsSet pgs_shielded_by(const PgsSpecialJoin *special, PgsSet set);

#endif							/* PGSKETCH_UNSENT_H */

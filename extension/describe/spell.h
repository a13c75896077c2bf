/*
 * spell.h
 *		A sub-plan as a query of its own.
 */
#ifndef PGSKETCH_SPELL_H
#define PGSKETCH_SPELL_H

#include "level/level.h"

/* How a scan or join is made. */
typedef struct PgsRecipe
{
	PgsSet		set;
	PgsSet		visible;		/* the members whose columns it shows */
	PgsSet		preserved;		/* those of them that no outer join can make null */
	PgsSet		needed;			/* the members outside it that it refers to, by LATERAL */

	/* For a join. */
	JoinType	type;
	const struct PgsRecipe *left;
	const struct PgsRecipe *right;
	List	   *on;
	List	   *filters;
} PgsRecipe;

/* These note a recipe.  Nothing is spelled until it is needed. */
extern void pgs_note_scan(PgsLevel *level, const PgsMember *member);
extern void pgs_note_join(PgsLevel *level, const PgsPair *pair);

/* NULL if no pair of the set's inputs has given one. */
extern const PgsRecipe *pgs_recipe_of(const PgsLevel *level, PgsSet set);

/*
 * A SELECT of the columns from the set's rows, or NULL if the role could not
 * write one.  With tables_only it has no sub-select, and reads only tables that
 * the role may select from.
 */
extern char *pgs_spell_query(const PgsLevel *level, PgsSet set, const char *columns, bool tables_only);

#endif							/* PGSKETCH_SPELL_H */

/*
 * grouping.h
 *		Describing GROUP BY and DISTINCT.
 */
#ifndef PGSKETCH_GROUPING_H
#define PGSKETCH_GROUPING_H

#include "level/level.h"

/* The clause of the step that groups the rows of the join, if one does. */
extern List *pgs_grouping_clause(const Query *query, UpperRelationKind *stage);

/* Does the level group by plain columns of one table that we may ask about? */
extern bool pgs_group_is_askable(const PgsLevel *level);
extern void pgs_describe_group(PgsLevel *level, PgsProblem *problem);

/* What the level groups by, or makes distinct. */
extern List *pgs_grouping_expressions(const PlannerInfo *root);

#endif							/* PGSKETCH_GROUPING_H */

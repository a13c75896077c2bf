/*
 * sub_selects.h
 *		Finding the sub-select that a SubPlan was made from.
 */
#ifndef PGSKETCH_SUB_SELECTS_H
#define PGSKETCH_SUB_SELECTS_H

#include "level/level.h"

/* To be called before the query is planned. */
extern void pgs_number_sub_selects(PgsStatement *statement, Query *query);

/* The sub-select of a SubPlan, or of the InitPlan that sets a parameter.  NULL if the level could not run it by itself. */
extern SubLink *pgs_sub_select_of(const PgsLevel *level, const SubPlan *plan);
extern SubLink *pgs_sub_select_behind(const PgsLevel *level, const Param *result);

#endif							/* PGSKETCH_SUB_SELECTS_H */

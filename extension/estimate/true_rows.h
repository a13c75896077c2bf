/*
 * true_rows.h
 *		Counting the true rows of a sub-plan, by an ordinary query.
 */
#ifndef PGSKETCH_TRUE_ROWS_H
#define PGSKETCH_TRUE_ROWS_H

#include "level/level.h"

/* Counts as the current role.  Returns false unless the set is of tables that it could query so. */
extern bool pgs_count_rows(const PgsLevel *level, PgsSet set, double *rows);

#endif							/* PGSKETCH_TRUE_ROWS_H */

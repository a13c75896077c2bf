/*
 * stock.h
 *		The row counts that stock PostgreSQL would have planned with.
 */
#ifndef PGSKETCH_STOCK_H
#define PGSKETCH_STOCK_H

#include "level/level.h"

/* The rows of a member that may be a sub-select or a CTE, whose own level we may have corrected. */
extern double pgs_stock_scan_rows(const PgsLevel *level, const PgsMember *member);

/* The rows of a join, given one pair of its inputs and their sub-plans. */
extern double pgs_stock_join_rows(const PgsLevel *level, const PgsPair *pair, double outer_rows, double inner_rows);

/* The groups that some expressions form among a number of rows. */
extern double pgs_stock_groups(const PgsLevel *level, List *expressions, double rows);

/* Our figure for the result of a query level that has been planned, over stock's. */
extern double pgs_growth_of(const PgsStatement *statement, PlannerInfo *root);

#endif							/* PGSKETCH_STOCK_H */

/*
 * filter.h
 *		Describing a relation's WHERE clause.
 */
#ifndef PGSKETCH_FILTER_H
#define PGSKETCH_FILTER_H

#include "level/level.h"

/* Each clause goes to relation->filters, or else to member->unsent. */
extern void pgs_describe_filters(const PgsLevel *level, PgsMember *member, PgsRelation *relation);

#endif							/* PGSKETCH_FILTER_H */

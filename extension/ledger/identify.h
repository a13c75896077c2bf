/*
 * identify.h
 *		Telling statements, their constants and their plans apart.
 */
#ifndef PGSKETCH_IDENTIFY_H
#define PGSKETCH_IDENTIFY_H

#include "nodes/params.h"
#include "nodes/parsenodes.h"
#include "nodes/plannodes.h"

#include "ledger/marks.h"

typedef struct PgsShape
{
	uint32		exact;
	uint32		coarse;			/* the same whichever partitions the constants select */
} PgsShape;

/* The ID that pg_stat_statements shows, whether or not the server computes IDs. */
extern uint64 pgs_query_id(Query *query, const char *source);

/* Returns false if the query has parameters whose values are unknown, as in a generic plan. */
extern bool pgs_hash_constants(Query *query, ParamListInfo params, PgsConstants *constants);

/* Adds the values that pgs_hash_constants did not have. */
extern void pgs_hash_parameters(ParamListInfo params, PgsConstants *hashed);

/* Two plans of one statement have the same shape if they differ only in their estimates. */
extern PgsShape pgs_shape_of(const PlannedStmt *plan);

#endif							/* PGSKETCH_IDENTIFY_H */

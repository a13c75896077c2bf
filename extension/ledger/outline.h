/*
 * outline.h
 *		A plan's nodes and row counts, without its expressions and so without constants.
 */
#ifndef PGSKETCH_OUTLINE_H
#define PGSKETCH_OUTLINE_H

#include "executor/execdesc.h"

#define PGS_OUTLINE_NODES 64

typedef struct PgsOutlineNode
{
	int32		id;				/* plan_node_id */
	int16		depth;
	bool		subplan;		/* the top of a SubPlan or an InitPlan */
	char		kind[33];		/* such as "Parallel Hash Left Join" */
	char		alias[24];
	Oid			table;
	Oid			index;
	float		planned_rows;
	float		actual_rows;	/* for each loop, as in EXPLAIN */
	float		loops;
} PgsOutlineNode;

typedef struct PgsOutline
{
	bool		counted;		/* it has actual rows and loops */
	bool		cut;			/* some nodes are left out */
	int			count;
	PgsOutlineNode nodes[PGS_OUTLINE_NODES];	/* a parent before its children */
} PgsOutline;

extern PgsOutline *pgs_outline_plan(const PlannedStmt *plan);

/* The executor must have counted rows, and must not have ended. */
extern PgsOutline *pgs_outline_run(const QueryDesc *query);

#endif							/* PGSKETCH_OUTLINE_H */

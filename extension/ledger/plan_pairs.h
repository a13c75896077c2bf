/*
 * plan_pairs.h
 *		Stock's plan and ours, for the statements on which they lately differed.
 */
#ifndef PGSKETCH_PLAN_PAIRS_H
#define PGSKETCH_PLAN_PAIRS_H

#include "ledger/entry.h"
#include "ledger/outline.h"
#include "ledger/plan_tag.h"

#define PGS_PAIRS 256

typedef struct PgsPlanPair
{
	PgsKey		key;
	bool		row_security;	/* its counts may be of rows that other sessions of the role cannot see */
	PgsOutline	plans[2];		/* by arm */
} PgsPlanPair;

/* Call this whenever the two plans differ.  Stock's is NULL if it is not at hand, and is then taken from a run. */
extern void pgs_note_pair(const PgsKey *key, PgsCaseKey shapes, bool row_security, const PlannedStmt *stock, const PlannedStmt *ours);

/*
 * Call these before an executor starts, and before it ends.  One run of each
 * kept plan has its rows counted.  That reads no clock, so it adds little.
 */
extern void pgs_request_counts(const PgsTag *tag, QueryDesc *query);
extern void pgs_note_counts(const PgsTag *tag, const QueryDesc *query);

/* Copies the pair in a slot below PGS_PAIRS, or returns false if there is none. */
extern bool pgs_copy_pair(int slot, PgsPlanPair *copy);
extern void pgs_remove_pair(const PgsKey *key);

#endif							/* PGSKETCH_PLAN_PAIRS_H */

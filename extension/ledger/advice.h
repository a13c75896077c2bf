/*
 * advice.h
 *		What the ledger has to say while a statement is planned.
 */
#ifndef PGSKETCH_ADVICE_H
#define PGSKETCH_ADVICE_H

#include "ledger/entry.h"

typedef struct PgsAdvice
{
	bool		known;			/* the statement has run before */
	bool		request;
	bool		marked;
	bool		compare;		/* stock's plan may be needed beside ours */
	double		wait_ms;
	double		worst_ms;		/* the slowest run on stock's plan lately, or 0 */
	double		stock_ms;		/* stock's usual planning time, or 0 */
} PgsAdvice;

/* When explaining, it advises what most runs get, and never a trial. */
extern PgsAdvice pgs_advise(const PgsKey *key, const PgsConstants *constants, bool explaining);

/* Completes a key that has our shape.  Returns false if that takes stock's plan. */
extern bool pgs_recall_stock_shape(const PgsKey *key, PgsCaseKey *plans);

/* Chooses between two plans that differ. */
extern PgsArm pgs_choose_arm(const PgsKey *key, PgsCaseKey plans, bool explaining);

/* Notes why a request gave nothing. */
extern void pgs_note_reason(const PgsKey *key, const char *reason);

/* The statement's verdict as users see it, or NULL if it has neither an entry nor a pin. */
extern const char *pgs_verdict_name(const PgsEntry *entry, uint64 query_id);

#endif							/* PGSKETCH_ADVICE_H */

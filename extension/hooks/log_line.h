/*
 * log_line.h
 *		The line in auto_explain's log that says whose plan that was.
 */
#ifndef PGSKETCH_LOG_LINE_H
#define PGSKETCH_LOG_LINE_H

#include "ledger/plan_tag.h"

extern void pgs_log_line_init(void);

/* Names the plan whose executor is about to end.  NULL says that there is none of ours. */
extern void pgs_note_ending(const PgsTag *tag);

#endif							/* PGSKETCH_LOG_LINE_H */

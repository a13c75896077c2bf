/*
 * explain_line.h
 *		The line in EXPLAIN VERBOSE that says whose row counts those are.
 */
#ifndef PGSKETCH_EXPLAIN_LINE_H
#define PGSKETCH_EXPLAIN_LINE_H

extern void pgs_explain_line_init(void);

#endif							/* PGSKETCH_EXPLAIN_LINE_H */

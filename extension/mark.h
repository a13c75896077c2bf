/*
 * mark.h
 *		The line in EXPLAIN VERBOSE that says whose row counts those are.
 */
#ifndef PGSKETCH_MARK_H
#define PGSKETCH_MARK_H

extern void pgs_mark_init(void);

#endif							/* PGSKETCH_MARK_H */

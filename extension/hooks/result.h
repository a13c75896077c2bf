/*
 * result.h
 *		The finished paths of a query level.
 */
#ifndef PGSKETCH_RESULT_H
#define PGSKETCH_RESULT_H

extern void pgs_result_init(void);

#endif							/* PGSKETCH_RESULT_H */

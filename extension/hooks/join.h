/*
 * join.h
 *		Giving joins their rows, and having them costed accordingly.
 */
#ifndef PGSKETCH_JOIN_H
#define PGSKETCH_JOIN_H

extern void pgs_join_init(void);

#endif							/* PGSKETCH_JOIN_H */

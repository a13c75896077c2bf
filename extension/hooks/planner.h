/*
 * planner.h
 *		Whose plan a statement gets.
 */
#ifndef PGSKETCH_PLANNER_H
#define PGSKETCH_PLANNER_H

extern void pgs_planner_init(void);

#endif							/* PGSKETCH_PLANNER_H */

/*
 * marks.h
 *		The constants with which a statement was slow.
 */
#ifndef PGSKETCH_MARKS_H
#define PGSKETCH_MARKS_H

#include <stdbool.h>
#include <stdint.h>

#define PGS_CONSTANTS	8
#define PGS_MARKS		16

/* Hashes of a run's constants, by position.  Those of a statement with more share positions. */
typedef struct PgsConstants
{
	uint16_t	hashes[PGS_CONSTANTS];
} PgsConstants;

typedef struct PgsMark
{
	PgsConstants constants;
	uint16_t	positions;		/* a bit for each that must match; 0 in an unused mark */
} PgsMark;

typedef struct PgsMarks
{
	PgsMark		marks[PGS_MARKS];	/* the newest first */
	PgsConstants last_quick;
} PgsMarks;

extern bool pgs_is_marked(const PgsMarks *marks, const PgsConstants *constants);
extern void pgs_mark(PgsMarks *marks, const PgsConstants *constants);
extern void pgs_unmark(PgsMarks *marks, const PgsConstants *constants);

#endif							/* PGSKETCH_MARKS_H */

/*
 * pins.h
 *		The statements for which a DBA has made the choice.
 */
#ifndef PGSKETCH_PINS_H
#define PGSKETCH_PINS_H

#include "nodes/pg_list.h"

typedef enum PgsChoice
{
	PGS_AUTO,
	PGS_PINNED_ON,
	PGS_PINNED_OFF
} PgsChoice;

typedef struct PgsPin
{
	uint64		query_id;
	Oid			database;
	PgsChoice	choice;
} PgsPin;

/* Maps the pins.  The other functions need it to have returned true. */
extern bool pgs_pins_open(void);

/* All of these are about the current database. */
extern PgsChoice pgs_pin_of(uint64 query_id);
extern List *pgs_list_pins(void);

/* Once it returns, the choice is on disk.  If it throws, nothing has changed. */
extern void pgs_set_pin(uint64 query_id, PgsChoice choice);

#endif							/* PGSKETCH_PINS_H */

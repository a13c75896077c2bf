/*
 * ledger_file.h
 *		The ledger on disk.  Nothing here throws: trouble goes to the server's log.
 */
#ifndef PGSKETCH_LEDGER_FILE_H
#define PGSKETCH_LEDGER_FILE_H

#include "ledger/entry.h"

/* Fills in those of PGS_ENTRIES zeroed entries that the file has whole. */
extern void pgs_read_ledger_file(PgsEntry *entries);

/* Returns a descriptor to write to, or -1. */
extern int	pgs_open_ledger_file(void);
extern bool pgs_write_entry(int file, int slot, const PgsEntry *entry);
extern void pgs_close_ledger_file(int file);

#endif							/* PGSKETCH_LEDGER_FILE_H */

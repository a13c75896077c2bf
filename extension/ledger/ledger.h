/*
 * ledger.h
 *		The table of statements that all sessions share.
 */
#ifndef PGSKETCH_LEDGER_H
#define PGSKETCH_LEDGER_H

#include "ledger/entry.h"

/* Maps the ledger.  The other functions find nothing in it unless this has returned true. */
extern bool pgs_ledger_open(void);

/* The key of a statement that the current role runs in this database. */
extern PgsKey pgs_key_of(uint64 query_id);

/*
 * Finds an entry and locks it, or returns NULL.  Until pgs_unlock_entry the
 * caller does nothing that can wait or throw.
 */
extern const PgsEntry *pgs_lock_to_read(const PgsKey *key);
extern PgsEntry *pgs_lock_to_change(const PgsKey *key);
extern void pgs_unlock_entry(const PgsEntry *entry);

/*
 * Finds an entry without locking it, so that a short statement locks only once
 * a run.  It may be changing, or becoming another statement's: nothing but one
 * decision to ask may rest on what is read there.
 */
extern const PgsEntry *pgs_peek_entry(const PgsKey *key);

/* Makes an entry unless there is one.  The last three arguments locate the statement's text. */
extern void pgs_add_entry(const PgsKey *key, const char *source, int location, int length);

/* These copy an entry, given by its key or by a slot below PGS_ENTRIES, and return false if there is none. */
extern bool pgs_find_entry(const PgsKey *key, PgsEntry *copy);
extern bool pgs_copy_entry(int slot, PgsEntry *copy);

extern void pgs_remove_entry(const PgsKey *key);

#endif							/* PGSKETCH_LEDGER_H */

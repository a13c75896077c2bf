/*
 * shared.h
 *		Shared memory that needs no reservation at server start.
 */
#ifndef PGSKETCH_SHARED_H
#define PGSKETCH_SHARED_H

#include "storage/lwlock.h"

/* Declare it static, with the first four fields. */
typedef struct PgsRegion
{
	/* Sessions with different builds of the library can meet, so a new layout needs a new name. */
	const char *name;
	Size		size;
	void		(*initialize) (void *memory, int tranche);	/* gets zeros, once for the server */
	void		(*before_detach) (void);	/* when a session that has it ends; may be NULL */

	void	   *memory;			/* NULL unless attached */
	double		retry_at;
} PgsRegion;

/*
 * Maps a region, making it at first use.  If that fails, as when /dev/shm is
 * full, it logs why and returns NULL, and the statement goes on.
 */
extern void *pgs_attach(PgsRegion *region);

#endif							/* PGSKETCH_SHARED_H */

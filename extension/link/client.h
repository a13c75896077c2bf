/*
 * client.h
 *		Asking the sidecar for estimates.
 *
 * Results live in the current memory context.
 */
#ifndef PGSKETCH_CLIENT_H
#define PGSKETCH_CLIENT_H

#include "link/encode.h"

/* Defines pgsketch.socket and pgsketch.tls_*.  For _PG_init. */
extern void pgs_client_init(void);

/*
 * Returns NULL if the sidecar can be asked now, or else why not.  It never
 * waits, so call it before going to the trouble of describing a problem.
 */
extern const char *pgs_client_unavailable(void);

/*
 * Sends a problem and waits at most budget_ms for the answer.  Without one it
 * returns NULL and sets *reason.  It throws only when the statement is
 * cancelled or memory runs out.
 */
extern PgsEstimates *pgs_client_estimate(const PgsProblem *problem,
										 int budget_ms, int max_lag_ms,
										 const char **reason);

#endif							/* PGSKETCH_CLIENT_H */

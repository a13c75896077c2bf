/*
 * encode.h
 *		Requests, as bytes.
 *
 * The functions that return a string return NULL, or the limit that the
 * request exceeds.
 */
#ifndef PGSKETCH_ENCODE_H
#define PGSKETCH_ENCODE_H

#include "lib/stringinfo.h"

#include "link/message.h"

/* Initializes out with the part that all requests share. */
extern void pgs_begin_request(StringInfo out, PgsOp op, uint32 id,
							  int budget_ms, int max_lag_ms);

/* Appends what wire.DecodeProblem reads. */
extern const char *pgs_encode_problem(StringInfo out, const PgsProblem *problem);
extern const char *pgs_encode_column_query(StringInfo out, const PgsColumnQuery *query);

/* Appends a problem's extras to its request, which a sidecar of the first version then refuses. */
extern const char *pgs_encode_extras(StringInfo out, const PgsProblem *problem);

/* Fills in the request's length. */
extern void pgs_end_request(StringInfo out);

#endif							/* PGSKETCH_ENCODE_H */

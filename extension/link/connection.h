/*
 * connection.h
 *		A connection to the sidecar whose every wait has a deadline and can be
 *		cancelled.
 *
 * A function that returns a string returns NULL or the cause of its failure,
 * in the current memory context.  The connection belongs to no resource
 * owner: after a failure or a cancel, the caller closes it, or watches it for
 * the event that is overdue.
 */
#ifndef PGSKETCH_CONNECTION_H
#define PGSKETCH_CONNECTION_H

#include "lib/stringinfo.h"

#include "common/clock.h"
#include "link/decode.h"
#include "link/endpoint.h"
#include "link/tls.h"

/* All zeros is a closed connection. */
typedef struct PgsConnection
{
	bool		open;
	int			fd;
	PgsEndpoint endpoint;
	PgsTls	   *tls;
	bool		connecting;		/* TCP has yet to complete its handshake */
	short		overdue;		/* the poll() event that did not come in time */
	bool		first_version;	/* the sidecar has refused a request in that version */
} PgsConnection;

/* Starts to connect, without waiting. */
extern const char *pgs_connect(PgsConnection *conn, const PgsEndpoint *endpoint);
extern void pgs_disconnect(PgsConnection *conn);

/* Returns which of the poll() events, or errors, have happened. */
extern short pgs_probe(const PgsConnection *conn, short events);

/*
 * Sends a request and gives a reader over its response.  A refusal leaves the
 * connection fit for more; it is returned like a failure, with *refused set.
 */
extern const char *pgs_exchange(PgsConnection *conn, PgsOp op, uint32 id, StringInfo request,
								double deadline, PgsReader *response, bool *refused);

#endif							/* PGSKETCH_CONNECTION_H */

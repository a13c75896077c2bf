/*
 * tls.h
 *		Mutual TLS on a non-blocking socket, by the server's own OpenSSL.
 */
#ifndef PGSKETCH_TLS_H
#define PGSKETCH_TLS_H

typedef struct ssl_st PgsTls;

/* The outcome of an attempt to transfer bytes.  One of the fields is set. */
typedef struct PgsProgress
{
	int			bytes;
	short		awaits;			/* the poll() event after which to try again */
	const char *failure;
} PgsProgress;

/* Defines pgsketch.tls_*. */
extern void pgs_tls_init(void);

/* Returns NULL, or why not.  The first transfer makes the handshake. */
extern const char *pgs_tls_open(PgsTls **tls, int fd, const char *ip);
extern PgsProgress pgs_tls_transfer(PgsTls *tls, bool sending, char *buffer, int length);
extern void pgs_tls_close(PgsTls *tls);

#endif							/* PGSKETCH_TLS_H */

/*
 * endpoint.h
 *		Where this database's sidecar is, and who it is.
 */
#ifndef PGSKETCH_ENDPOINT_H
#define PGSKETCH_ENDPOINT_H

#include <sys/socket.h>

typedef struct PgsEndpoint
{
	char		address[128];	/* a socket path, or IP:PORT */
	char		ip[64];			/* empty for a socket path */
	struct sockaddr_storage sockaddr;
	socklen_t	sockaddr_length;
	uid_t		uid;			/* the OS user that the sidecar announced */
} PgsEndpoint;

/* Counts changes of the settings that a connection depends on. */
extern uint64 pgs_endpoint_changes;

/* Defines pgsketch.socket. */
extern void pgs_endpoint_init(void);

/* The assign hook of those settings. */
extern void pgs_endpoint_changed(const char *value, void *extra);

/* Returns NULL, or why there is no endpoint.  It never waits. */
extern const char *pgs_find_endpoint(PgsEndpoint *endpoint);

#endif							/* PGSKETCH_ENDPOINT_H */

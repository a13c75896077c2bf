/*
 * connection.c
 *		A connection to the sidecar whose every wait has a deadline and can be
 *		cancelled.
 */
#include "postgres.h"

#include <limits.h>
#include <math.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <unistd.h>

#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "storage/latch.h"
#include "utils/wait_event.h"

#include "link/connection.h"

#define NO_DESCRIPTOR "this session has no file descriptor to spare"

static const char *
unreachable_because(const PgsConnection *conn, int error)
{
	const char *address = conn->endpoint.address;

	if (error == ENOENT || error == ECONNREFUSED)
		return psprintf("the sidecar is not running at %s: start it with pgsketch run", address);
	return psprintf("cannot reach the sidecar at %s: %s", address, strerror(error));
}

/* Queries hold constants, so none goes to a listener before it is known. */
static const char *
check_listener(const PgsConnection *conn)
{
	uid_t		uid;
	gid_t		gid;

	if (getpeereid(conn->fd, &uid, &gid) != 0)
		return unreachable_because(conn, errno);
	if (uid == 0 || uid == geteuid() || uid == conn->endpoint.uid)
		return NULL;
	return psprintf("OS user %u listens at %s, and has not announced itself as this database's sidecar",
					(unsigned) uid, conn->endpoint.address);
}

/* Makes a host that has vanished show as an error within about ten seconds. */
static void
tune_tcp(int fd)
{
	static const struct
	{
		int			level;
		int			name;
		int			value;
	}			options[] = {
		{IPPROTO_TCP, TCP_NODELAY, 1},
		{SOL_SOCKET, SO_KEEPALIVE, 1},
		{IPPROTO_TCP, TCP_KEEPIDLE, 10},
		{IPPROTO_TCP, TCP_KEEPINTVL, 2},
		{IPPROTO_TCP, TCP_USER_TIMEOUT, 10000},
	};

	for (size_t i = 0; i < lengthof(options); i++)
		(void) setsockopt(fd, options[i].level, options[i].name, &options[i].value, sizeof(int));
}

const char *
pgs_connect(PgsConnection *conn, const PgsEndpoint *endpoint)
{
	bool		tcp = endpoint->ip[0] != '\0';

	conn->endpoint = *endpoint;
	if (!AcquireExternalFD())
		return NO_DESCRIPTOR;
	conn->fd = socket(endpoint->sockaddr.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (conn->fd < 0)
	{
		ReleaseExternalFD();
		return unreachable_because(conn, errno);
	}
	conn->open = true;
	conn->connecting = tcp;
	if (tcp)
		tune_tcp(conn->fd);
	if (connect(conn->fd, (const struct sockaddr *) &endpoint->sockaddr, endpoint->sockaddr_length) != 0 &&
		errno != EINPROGRESS)
		return unreachable_because(conn, errno);
	return tcp ? NULL : check_listener(conn);
}

void
pgs_disconnect(PgsConnection *conn)
{
	if (conn->tls != NULL)
		pgs_tls_close(conn->tls);
	if (conn->open)
	{
		close(conn->fd);
		ReleaseExternalFD();
	}
	memset(conn, 0, sizeof(*conn));
}

short
pgs_probe(const PgsConnection *conn, short events)
{
	struct pollfd target = {.fd = conn->fd, .events = events};

	return poll(&target, 1, 0) > 0 ? target.revents : 0;
}

static const char *
await(PgsConnection *conn, short event, double deadline)
{
	int			socket_event = event == POLLIN ? WL_SOCKET_READABLE : WL_SOCKET_WRITEABLE;

	/* Most answers come at once, and the server's own wait takes seven system calls to set up. */
	if (deadline - pgs_now() >= 1 && poll(&(struct pollfd) {.fd = conn->fd, .events = event}, 1, 1) > 0)
		return NULL;
	for (;;)
	{
		double		left = deadline - pgs_now();
		int			happened;

		/* A wait that is cancelled is overdue too. */
		conn->overdue = event;
		CHECK_FOR_INTERRUPTS();
		if (left <= 0)
			return "the sidecar did not answer in time";
		conn->overdue = 0;

		/* The wait takes a descriptor of its own, and throws if there is none. */
		if (!AcquireExternalFD())
			return NO_DESCRIPTOR;
		ReleaseExternalFD();

		happened = WaitLatchOrSocket(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH | socket_event,
									 conn->fd, (long) Min(ceil(left), INT_MAX), PG_WAIT_EXTENSION);
		if (happened & socket_event)
			return NULL;
		if (happened & WL_LATCH_SET)
			ResetLatch(MyLatch);
	}
}

static const char *
finish_connecting(PgsConnection *conn, double deadline)
{
	const char *failure = await(conn, POLLOUT, deadline);
	int			error = 0;
	socklen_t	size = sizeof(error);

	if (failure != NULL)
		return failure;
	if (getsockopt(conn->fd, SOL_SOCKET, SO_ERROR, &error, &size) != 0)
		error = errno;
	if (error != 0)
		return unreachable_because(conn, error);
	conn->connecting = false;
	return pgs_tls_open(&conn->tls, conn->fd, conn->endpoint.ip);
}

static PgsProgress
plain_transfer(int fd, bool sending, char *buffer, int length)
{
	ssize_t		n = sending ? send(fd, buffer, length, MSG_NOSIGNAL) : recv(fd, buffer, length, 0);

	if (n > 0)
		return (PgsProgress) {.bytes = (int) n};
	if (n < 0 && (errno == EAGAIN || errno == EINTR))
		return (PgsProgress) {.awaits = sending ? POLLOUT : POLLIN};
	return (PgsProgress) {.failure = "the sidecar closed the connection: see its log"};
}

static const char *
transfer(PgsConnection *conn, bool sending, char *buffer, int length, double deadline)
{
	while (length > 0)
	{
		PgsProgress progress = conn->tls != NULL ?
			pgs_tls_transfer(conn->tls, sending, buffer, length) :
			plain_transfer(conn->fd, sending, buffer, length);

		if (progress.awaits != 0)
			progress.failure = await(conn, progress.awaits, deadline);
		if (progress.failure != NULL)
			return progress.failure;
		buffer += progress.bytes;
		length -= progress.bytes;
	}
	return NULL;
}

static void *
allocate(size_t size)
{
	return palloc0(size);
}

/* The sidecar's words reach clients, so they must be valid in the server's encoding. */
static void
clean_text(char *words)
{
	bool		valid = pg_verifymbstr(words, strlen(words), true);

	for (char *c = words; *c != '\0'; c++)
		if (IS_HIGHBIT_SET(*c) ? !valid : *c < ' ')
			*c = '?';
}

static const char *
receive(PgsConnection *conn, uint32 length, double deadline, PgsReader *reader)
{
	char	   *buffer = palloc(length);

	*reader = (PgsReader) {.data = buffer, .length = length, .allocate = allocate, .clean_text = clean_text};
	return transfer(conn, false, buffer, length, deadline);
}

const char *
pgs_exchange(PgsConnection *conn, PgsOp op, uint32 id, StringInfo request,
			 double deadline, PgsReader *response, bool *refused)
{
	const char *failure;
	PgsHeader	header;

	*refused = false;
	if (conn->connecting && (failure = finish_connecting(conn, deadline)) != NULL)
		return failure;
	if ((failure = transfer(conn, true, request->data, request->len, deadline)) != NULL)
		return failure;
	if ((failure = receive(conn, PGS_HEADER_SIZE, deadline, response)) != NULL)
		return failure;
	if (!pgs_decode_header(response, op, id, &header))
		return response->error;
	if ((failure = receive(conn, header.length, deadline, response)) != NULL)
		return failure;
	if (!header.refused)
		return NULL;
	conn->first_version = header.version == PGS_FIRST_VERSION;
	*refused = pgs_decode_refusal(response, &failure);
	return *refused ? failure : response->error;
}

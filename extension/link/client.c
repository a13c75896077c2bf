/*
 * client.c
 *		The planner's connection to the sidecar, and what a bad sidecar costs.
 *
 * A request that times out or is cancelled leaves its connection open: the
 * backend asks nothing more until something arrives on it, or the sidecar is
 * replaced.  Then the connection is closed unread, so a late answer is never
 * taken for a new one.  A sidecar that goes on answering late is left alone for
 * pauses that double.
 */
#include "postgres.h"

#include <poll.h>
#include <sys/stat.h>

#include "common/settings.h"
#include "link/client.h"
#include "link/connection.h"

#define FIRST_PAUSE_MS		1000
#define MAX_DOUBLINGS		5
#define REDIAL_MS			2000	/* the kernel's own retries grow too far apart */

/* Why the sidecar is being left alone. */
typedef struct Trouble
{
	int			strikes;		/* failures in a row; 0 if all is well */
	char		reason[256];
	double		pause_until;
	double		redial_at;

	/* If any of these changes, the trouble is forgotten. */
	PgsEndpoint endpoint;
	struct stat socket_file;
	int			timeout_ms;
} Trouble;

static PgsConnection conn;
static Trouble trouble;
static uint32 last_id;
static uint64 changes_seen;

void
pgs_client_init(void)
{
	pgs_endpoint_init();
	pgs_tls_init();
}

static bool
is_tcp(const PgsEndpoint *endpoint)
{
	return endpoint->ip[0] != '\0';
}

/* Gives zeros where there is no file. */
static struct stat
socket_file(const PgsEndpoint *endpoint)
{
	struct stat file;

	if (is_tcp(endpoint) || stat(endpoint->address, &file) != 0)
		memset(&file, 0, sizeof(file));
	return file;
}

static void
strike(const char *reason, int free_strikes)
{
	int			doublings = trouble.strikes++ - free_strikes;

	strlcpy(trouble.reason, reason, sizeof(trouble.reason));
	trouble.pause_until = doublings < 0 ? 0 : pgs_now() + (FIRST_PAUSE_MS << Min(doublings, MAX_DOUBLINGS));
	trouble.redial_at = pgs_now() + REDIAL_MS;
	trouble.endpoint = conn.endpoint;
	trouble.socket_file = socket_file(&conn.endpoint);
	trouble.timeout_ms = pgsketch_timeout_ms;
}

static void
start_afresh(void)
{
	pgs_disconnect(&conn);
	trouble.strikes = 0;
}

/* Whether the trouble was with another sidecar, or with less patience than there is now. */
static bool
trouble_is_past(const PgsEndpoint *endpoint)
{
	struct stat now = socket_file(endpoint);
	const struct stat *then = &trouble.socket_file;

	return pgsketch_timeout_ms > trouble.timeout_ms ||
		strcmp(endpoint->address, trouble.endpoint.address) != 0 ||
		now.st_ino != then->st_ino ||
		now.st_mtim.tv_sec != then->st_mtim.tv_sec ||
		now.st_mtim.tv_nsec != then->st_mtim.tv_nsec;
}

/* Looks, without waiting, for a sign of life on a connection that timed out. */
static bool
still_silent(const PgsEndpoint *endpoint)
{
	short		events = pgs_probe(&conn, conn.overdue);
	bool		lost = (events & POLLERR) != 0 ||
		(events == 0 && conn.connecting && pgs_now() >= trouble.redial_at);

	if (!is_tcp(endpoint) || !lost)
		return events == 0;

	/* The host may be gone.  Dial again, and count only an answer as life. */
	pgs_disconnect(&conn);
	if (pgs_connect(&conn, endpoint) != NULL)
		return false;
	conn.overdue = POLLOUT;
	trouble.redial_at = pgs_now() + REDIAL_MS;
	return true;
}

const char *
pgs_client_unavailable(void)
{
	PgsEndpoint endpoint;
	const char *failure;

	if (changes_seen != pgs_endpoint_changes)
	{
		changes_seen = pgs_endpoint_changes;
		start_afresh();
	}

	/* An idle connection has nothing to read unless the sidecar has gone. */
	if (conn.open && conn.overdue == 0)
	{
		if (pgs_probe(&conn, POLLIN) == 0)
			return NULL;
		pgs_disconnect(&conn);
	}

	if ((failure = pgs_find_endpoint(&endpoint)) != NULL)
	{
		start_afresh();
		return failure;
	}
	if (trouble.strikes > 0)
	{
		if (trouble_is_past(&endpoint))
			start_afresh();
		else if ((conn.open && still_silent(&endpoint)) || pgs_now() < trouble.pause_until)
			return pstrdup(trouble.reason);
	}

	pgs_disconnect(&conn);
	if ((failure = pgs_connect(&conn, &endpoint)) != NULL)
		pgs_disconnect(&conn);
	return failure;
}

/* Only a sidecar that had all the time that it is allowed earns a pause. */
static void
give_up_waiting(bool waited_in_full)
{
	if (!waited_in_full)
		trouble.strikes = 0;
	strike("the sidecar did not answer an earlier request in time, and has yet to recover", 1);
}

static const char *
exchange(StringInfo request, double deadline, PgsReader *response)
{
	bool		patient = deadline - pgs_now() > pgsketch_timeout_ms / 2.0;
	const char *volatile failure = NULL;
	bool		refused;

	PG_TRY();
	{
		failure = pgs_exchange(&conn, PGS_OP_ESTIMATE, last_id, request, deadline, response, &refused);
	}
	PG_CATCH();
	{
		/* A sidecar that is alive stops work and hangs up when it sees this. */
		if (conn.overdue != 0 && shutdown(conn.fd, SHUT_WR) == 0)
		{
			conn.overdue = POLLIN;
			give_up_waiting(false);
		}
		else
			pgs_disconnect(&conn);
		PG_RE_THROW();
	}
	PG_END_TRY();

	if (failure == NULL || refused)
		trouble.strikes = 0;
	else if (conn.overdue != 0)
		give_up_waiting(patient);
	else
	{
		/* A broken exchange can be slow too, and a TLS handshake is costly. */
		if (!conn.connecting)
			strike(failure, 2);
		pgs_disconnect(&conn);
	}
	return failure;
}

static const char *
send_problem(const PgsProblem *problem, double deadline, int budget_ms, int max_lag_ms, PgsReader *response)
{
	StringInfoData request;
	const char *failure;

	if (conn.first_version && problem->early_stop)
		return "the sidecar is of an older release";
	pgs_begin_request(&request, PGS_OP_ESTIMATE, ++last_id, budget_ms, max_lag_ms);
	failure = pgs_encode_problem(&request, problem);
	if (failure == NULL && !conn.first_version)
		failure = pgs_encode_extras(&request, problem);
	pgs_end_request(&request);
	if (failure == NULL)
		failure = exchange(&request, deadline, response);
	pfree(request.data);
	return failure;
}

/* A sidecar of the first version hangs up after it has refused a later one. */
static const char *
redial_in_first_version(void)
{
	PgsEndpoint endpoint = conn.endpoint;
	const char *failure;

	pgs_disconnect(&conn);
	failure = pgs_connect(&conn, &endpoint);
	if (failure != NULL)
		pgs_disconnect(&conn);
	conn.first_version = failure == NULL;
	return failure;
}

PgsEstimates *
pgs_client_estimate(const PgsProblem *problem, int budget_ms, int max_lag_ms, const char **reason)
{
	double		deadline = pgs_now() + budget_ms;
	bool		known_to_be_old;
	PgsReader	response;
	PgsEstimates *estimates;

	*reason = budget_ms > 0 ? pgs_client_unavailable() : "the statement has used up pgsketch.timeout";
	if (*reason != NULL)
		return NULL;

	known_to_be_old = conn.first_version;
	*reason = send_problem(problem, deadline, budget_ms, max_lag_ms, &response);
	if (conn.first_version && !known_to_be_old)
	{
		*reason = redial_in_first_version();
		if (*reason == NULL)
			*reason = send_problem(problem, deadline, budget_ms, max_lag_ms, &response);
	}
	if (*reason != NULL)
		return NULL;

	estimates = palloc0(sizeof(PgsEstimates));
	if (pgs_decode_estimates(&response, problem, estimates))
		return estimates;
	*reason = response.error;
	return NULL;
}

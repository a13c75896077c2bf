/*
 * endpoint.c
 *		Where this database's sidecar is, and who it is.
 *
 * Both come from the table pgsketch.config and not from a per-database
 * setting, so that open sessions and standbys learn of them at once.
 */
#include "postgres.h"

#include <netdb.h>
#include <sys/un.h>
#include <unistd.h>

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "postmaster/postmaster.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "link/endpoint.h"

#define NOT_SET_UP "pgsketch is not set up in this database: run pgsketch init"

/* The rows of pgsketch.config that matter here; NULL where there is none. */
typedef struct Config
{
	char	   *socket;
	char	   *standby_address;
	char	   *sidecar_socket;
	char	   *sidecar_uid;
} Config;

uint64		pgs_endpoint_changes;

static char *socket_setting;

/* Whoever may create a schema can make a table of this name, but not as a superuser. */
static bool
is_ours(Relation table)
{
	TupleDesc	desc = RelationGetDescr(table);

	return table->rd_rel->relkind == RELKIND_RELATION &&
		superuser_arg(table->rd_rel->relowner) && desc->natts >= 2 &&
		TupleDescAttr(desc, 0)->atttypid == TEXTOID &&
		TupleDescAttr(desc, 1)->atttypid == TEXTOID;
}

static char *
text_column(Relation table, HeapTuple tuple, int attnum)
{
	bool		isnull;
	Datum		value = heap_getattr(tuple, attnum, RelationGetDescr(table), &isnull);

	return isnull ? "" : TextDatumGetCString(value);
}

static void
scan_config(Relation table, Config *config)
{
	/* SnapshotSelf sees the latest rows, and takes no predicate lock. */
	SysScanDesc scan = systable_beginscan(table, InvalidOid, false, SnapshotSelf, 0, NULL);
	HeapTuple	tuple;

	while ((tuple = systable_getnext(scan)) != NULL)
	{
		char	   *key = text_column(table, tuple, 1);

		if (strcmp(key, "socket") == 0)
			config->socket = text_column(table, tuple, 2);
		else if (strcmp(key, "standby_address") == 0)
			config->standby_address = text_column(table, tuple, 2);
		else if (strcmp(key, "sidecar_socket") == 0)
			config->sidecar_socket = text_column(table, tuple, 2);
		else if (strcmp(key, "sidecar_uid") == 0)
			config->sidecar_uid = text_column(table, tuple, 2);
	}
	systable_endscan(scan);
}

static const char *
read_config(Config *config)
{
	Oid			schema = get_namespace_oid("pgsketch", true);
	Oid			relid = OidIsValid(schema) ? get_relname_relid("config", schema) : InvalidOid;
	Relation	table;
	bool		ours = false;

	if (!OidIsValid(relid))
		return NOT_SET_UP;
	if (!ConditionalLockRelationOid(relid, AccessShareLock))
		return "the table pgsketch.config is locked";
	table = RelationIdGetRelation(relid);
	if (table != NULL)
	{
		ours = is_ours(table);
		if (ours)
			scan_config(table, config);
		RelationClose(table);
	}
	UnlockRelationOid(relid, AccessShareLock);
	return ours ? NULL : NOT_SET_UP;
}

static bool
is_set(const char *value)
{
	return value != NULL && value[0] != '\0';
}

static const char *
choose_address(const Config *config)
{
	if (is_set(socket_setting))
		return socket_setting;
	if (is_set(config->standby_address) && RecoveryInProgress())
		return config->standby_address;
	return is_set(config->socket) ? config->socket : config->sidecar_socket;
}

/* Host names are not accepted, because resolving one can neither time out nor be cancelled. */
static bool
parse_tcp_address(const char *address, PgsEndpoint *endpoint)
{
	const char *colon = strrchr(address, ':');
	struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
	struct addrinfo *found;
	size_t		length;
	long		port;

	if (colon == NULL)
		return false;
	length = colon - address;
	if (length >= 2 && address[0] == '[' && colon[-1] == ']')
	{
		address++;
		length -= 2;
	}
	port = strtol(colon + 1, NULL, 10);
	if (length >= sizeof(endpoint->ip) || port < 1 || port > PG_UINT16_MAX)
		return false;
	memcpy(endpoint->ip, address, length);
	if (getaddrinfo(endpoint->ip, colon + 1, &hints, &found) != 0)
		return false;
	memcpy(&endpoint->sockaddr, found->ai_addr, found->ai_addrlen);
	endpoint->sockaddr_length = found->ai_addrlen;
	freeaddrinfo(found);
	return true;
}

/* endpoint must be zeroed. */
static bool
parse_address(const char *address, PgsEndpoint *endpoint)
{
	struct sockaddr_un *local = (struct sockaddr_un *) &endpoint->sockaddr;

	strlcpy(endpoint->address, address, sizeof(endpoint->address));
	if (address[0] != '/')
		return parse_tcp_address(address, endpoint);
	local->sun_family = AF_UNIX;
	endpoint->sockaddr_length = sizeof(*local);
	return strlcpy(local->sun_path, address, sizeof(local->sun_path)) < sizeof(local->sun_path);
}

const char *
pgs_find_endpoint(PgsEndpoint *endpoint)
{
	Config		config = {0};
	const char *failure = read_config(&config);
	const char *address;

	memset(endpoint, 0, sizeof(*endpoint));
	if (failure != NULL)
		return failure;
	address = choose_address(&config);
	if (!is_set(address))
		return "the sidecar is not running: start it with pgsketch run";
	if (!parse_address(address, endpoint))
		return psprintf("the sidecar's address \"%s\" is neither a socket path nor IP:PORT", address);
	endpoint->uid = is_set(config.sidecar_uid) ? (uid_t) strtoul(config.sidecar_uid, NULL, 10) : geteuid();
	return NULL;
}

static bool
check_socket(char **value, void **extra, GucSource source)
{
	PgsEndpoint endpoint = {0};

	if (!is_set(*value) || parse_address(*value, &endpoint))
		return true;
	GUC_check_errdetail("It must be an absolute path of at most 107 bytes, or IP:PORT.");
	return false;
}

/* SHOW gives the address in use, wherever it comes from. */
static const char *
show_socket(void)
{
	static PgsEndpoint endpoint;

	if (is_set(socket_setting) || !IsTransactionState() || !OidIsValid(MyDatabaseId))
		return socket_setting;
	(void) pgs_find_endpoint(&endpoint);
	return endpoint.address;
}

void
pgs_endpoint_changed(const char *value, void *extra)
{
	pgs_endpoint_changes++;
}

void
pgs_endpoint_init(void)
{
	DefineCustomStringVariable("pgsketch.socket",
							   "Sets the address of the sidecar: a socket path, or IP:PORT.",
							   "If empty, the address comes from the table pgsketch.config.",
							   &socket_setting, "", PGC_SUSET, 0,
							   check_socket, pgs_endpoint_changed, show_socket);
}

PG_FUNCTION_INFO_V1(pgsketch_server_identity);

Datum
pgsketch_server_identity(PG_FUNCTION_ARGS)
{
	TupleDesc	desc;
	Datum		values[] = {
		Int64GetDatum((int64) GetSystemIdentifier()),
		Int64GetDatum(geteuid()),
		CStringGetTextDatum(Unix_socket_directories),
	};
	bool		nulls[lengthof(values)] = {0};

	if (get_call_result_type(fcinfo, NULL, &desc) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	PG_RETURN_DATUM(HeapTupleGetDatum(heap_form_tuple(desc, values, nulls)));
}

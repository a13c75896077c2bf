/*
 * tls.c
 *		Mutual TLS on a non-blocking socket, by the server's own OpenSSL.
 *
 * The files are read for each connection, so renewing them needs no reload.
 */
#include "postgres.h"

#include <poll.h>
#include <sys/stat.h>

#ifdef USE_OPENSSL
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#endif

#include "utils/guc.h"

#include "link/endpoint.h"
#include "link/tls.h"

static char *ca_file;
static char *cert_file;
static char *key_file;
static char *server_name;

static void
define_setting(const char *name, const char *description, char **value)
{
	DefineCustomStringVariable(name, description, NULL, value, "", PGC_SUSET, GUC_SUPERUSER_ONLY,
							   NULL, pgs_endpoint_changed, NULL);
}

void
pgs_tls_init(void)
{
	define_setting("pgsketch.tls_ca_file", "Sets the authority that signs the sidecar's certificate.", &ca_file);
	define_setting("pgsketch.tls_cert_file", "Sets the certificate that is shown to the sidecar.", &cert_file);
	define_setting("pgsketch.tls_key_file", "Sets the key of pgsketch.tls_cert_file.", &key_file);
	define_setting("pgsketch.tls_server_name",
				   "Sets the name that the sidecar's certificate must have, in place of its IP address.",
				   &server_name);
}

#ifdef USE_OPENSSL

/* Empties OpenSSL's error queue, which the session's own TLS connection shares. */
static const char *
explain_failure(const char *what)
{
	const char *cause = ERR_reason_error_string(ERR_peek_error());

	ERR_clear_error();
	return cause != NULL ? psprintf("%s: %s", what, cause) : what;
}

/* Without this, OpenSSL would ask for a passphrase on the server's terminal. */
static int
no_passphrase(char *buffer, int size, int writing, void *data)
{
	return 0;
}

/* Returns NULL, or the step that failed. */
static const char *
configure(SSL_CTX *context, const char *ip)
{
	X509_VERIFY_PARAM *expected = SSL_CTX_get0_param(context);

	SSL_CTX_set_default_passwd_cb(context, no_passphrase);
	SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
	if (SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) != 1)
		return "cannot require TLS 1.3";
	if (SSL_CTX_load_verify_locations(context, ca_file, NULL) != 1)
		return "cannot load pgsketch.tls_ca_file";
	if (SSL_CTX_use_certificate_chain_file(context, cert_file) != 1)
		return "cannot load pgsketch.tls_cert_file";
	if (SSL_CTX_use_PrivateKey_file(context, key_file, SSL_FILETYPE_PEM) != 1)
		return "cannot load pgsketch.tls_key_file";
	if ((server_name[0] != '\0' ? X509_VERIFY_PARAM_set1_host(expected, server_name, 0) :
		 X509_VERIFY_PARAM_set1_ip_asc(expected, ip)) != 1)
		return "cannot require the sidecar's name";
	return NULL;
}

const char *
pgs_tls_open(PgsTls **tls, int fd, const char *ip)
{
	const char *failure = "cannot start TLS";
	SSL_CTX    *context;
	struct stat key;

	if (ca_file[0] == '\0' || cert_file[0] == '\0' || key_file[0] == '\0')
		return "a sidecar on TCP needs pgsketch.tls_ca_file, pgsketch.tls_cert_file and pgsketch.tls_key_file";
	if (stat(key_file, &key) == 0 && (key.st_mode & S_IRWXO) != 0)
		return "every user has access to pgsketch.tls_key_file: chmod o-rwx it";

	ERR_clear_error();
	context = SSL_CTX_new(TLS_client_method());
	if (context != NULL && (failure = configure(context, ip)) == NULL)
	{
		*tls = SSL_new(context);
		if (*tls != NULL && SSL_set_fd(*tls, fd) == 1)
			SSL_set_connect_state(*tls);
		else
			failure = "cannot start TLS";
	}
	SSL_CTX_free(context);		/* the connection holds its own reference */
	return failure != NULL ? explain_failure(failure) : NULL;
}

PgsProgress
pgs_tls_transfer(PgsTls *tls, bool sending, char *buffer, int length)
{
	int			result;

	ERR_clear_error();
	result = sending ? SSL_write(tls, buffer, length) : SSL_read(tls, buffer, length);
	switch (SSL_get_error(tls, result))
	{
		case SSL_ERROR_NONE:
			return (PgsProgress) {.bytes = result};
		case SSL_ERROR_WANT_READ:
			return (PgsProgress) {.awaits = POLLIN};
		case SSL_ERROR_WANT_WRITE:
			return (PgsProgress) {.awaits = POLLOUT};
	}
	if (SSL_get_verify_result(tls) == X509_V_OK)
		return (PgsProgress) {.failure = explain_failure("the TLS connection to the sidecar failed")};
	ERR_clear_error();
	return (PgsProgress) {.failure = psprintf("the sidecar's certificate is not trusted: %s",
											  X509_verify_cert_error_string(SSL_get_verify_result(tls)))};
}

void
pgs_tls_close(PgsTls *tls)
{
	SSL_free(tls);
}

#else							/* !USE_OPENSSL */

const char *
pgs_tls_open(PgsTls **tls, int fd, const char *ip)
{
	return "a sidecar on TCP needs a server that was built with OpenSSL";
}

PgsProgress
pgs_tls_transfer(PgsTls *tls, bool sending, char *buffer, int length)
{
	pg_unreachable();
}

void
pgs_tls_close(PgsTls *tls)
{
	pg_unreachable();
}

#endif							/* USE_OPENSSL */

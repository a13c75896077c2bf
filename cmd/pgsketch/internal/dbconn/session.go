package dbconn

import (
	"context"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Connect opens a connection for a command. It prepares no named statement, and reads text as UTF-8
// unless the database has no encoding to convert from.
func Connect(ctx context.Context, config *pgx.ConnConfig) (*pgx.Conn, error) {
	config = config.Copy()
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	config.RuntimeParams["client_encoding"] = "UTF8"
	if config.RuntimeParams["application_name"] == "" {
		config.AfterConnect = nameUnlessPooled
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil || conn.PgConn().ParameterStatus("server_encoding") != "SQL_ASCII" {
		return conn, err
	}
	// A pooler follows the encoding that a client starts with, so this does not use SET.
	conn.Close(ctx)
	config.RuntimeParams["client_encoding"] = "SQL_ASCII"
	return pgx.ConnectConfig(ctx, config)
}

// A pooler would pass the name on to the next client that has none.
func nameUnlessPooled(ctx context.Context, conn *pgconn.PgConn) error {
	if pooled, err := Pooled(ctx, conn); err != nil || pooled {
		return err
	}
	return conn.Exec(ctx, "SET application_name = 'pgsketch-cli'").Close()
}

// Pooled reports whether a pooler stands between us and the server. It makes up a process ID of its own.
func Pooled(ctx context.Context, conn *pgconn.PgConn) (bool, error) {
	results, err := conn.Exec(ctx, "SELECT pg_catalog.pg_backend_pid()").ReadAll()
	if err != nil {
		return false, err
	}
	return string(results[0].Rows[0][0]) != strconv.FormatUint(uint64(conn.PID()), 10), nil
}

// With synchronous_commit = local no lock is held while a standby is awaited. 17 added transaction_timeout.
const begin = `BEGIN ISOLATION LEVEL READ COMMITTED;
	SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0;
	SET LOCAL synchronous_commit = local; SET LOCAL jit = off;
	SELECT pg_catalog.set_config('transaction_timeout', '0', true)
	WHERE pg_catalog.current_setting('transaction_timeout', true) IS NOT NULL;`

// Untimed calls use in a transaction that the role's timeouts do not cut short.
func Untimed(ctx context.Context, conn *pgx.Conn, use func() error) error {
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{BeginQuery: begin}, func(pgx.Tx) error { return use() })
}

// InCatalog is Untimed with names resolved in pg_catalog alone, so that no user's function or operator
// can run with our privileges.
func InCatalog(ctx context.Context, conn *pgx.Conn, use func() error) error {
	options := pgx.TxOptions{BeginQuery: begin + "SET LOCAL search_path = pg_catalog, pg_temp"}
	return pgx.BeginTxFunc(ctx, conn, options, func(pgx.Tx) error { return use() })
}

// LeastWALLevel returns the wal_level that a server needs for us. From 19 on, the first logical slot
// raises effective_wal_level from replica to logical.
func LeastWALLevel(serverVersion int) string {
	if serverVersion >= 190000 {
		return "replica"
	}
	return "logical"
}

// CanAwait reports whether the extension has the procedures that wait without a snapshot. Version 1.0 has not.
func CanAwait(ctx context.Context, conn *pgx.Conn) (able bool, err error) {
	err = conn.QueryRow(ctx, "SELECT pg_catalog.to_regproc('pgsketch.await_sync') IS NOT NULL").Scan(&able)
	return able, err
}

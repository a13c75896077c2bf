package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/status"
)

const defaultConnectTimeout = 10 * time.Second

// database is the --dsn flag of a command that connects.
type database struct{ flag string }

func addDatabaseFlag(cmd *cobra.Command) *database {
	d := &database{}
	cmd.Flags().StringVarP(&d.flag, "dsn", "d", "", "connection `string`, URL or database name (default: the PG* variables)")
	return d
}

// dsn takes a bare word for a database's name, as psql does.
func (d *database) dsn() string {
	if d.flag == "" || strings.Contains(d.flag, "=") || strings.Contains(d.flag, "://") {
		return d.flag
	}
	return "dbname='" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(d.flag) + "'"
}

func (d *database) config() (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(d.dsn())
	if err != nil {
		return nil, usageError{err}
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = defaultConnectTimeout
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "pgsketch-cli"
	}
	config.RuntimeParams["client_encoding"] = "UTF8"
	// Ctrl-C must stop the query on the server too.
	config.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, DeadlineDelay: 2 * time.Second}
	}
	return config, nil
}

// with calls use on a new connection.
func (d *database) with(ctx context.Context, use func(*pgx.Conn) error) error {
	config, err := d.config()
	if err != nil {
		return err
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return fmt.Errorf("%w\nSay where to connect with --dsn, or with PGHOST, PGPORT, PGUSER and PGDATABASE", err)
	}
	defer conn.Close(ctx)
	return use(conn)
}

// withExtension is with, for the commands that need init to have run.
func (d *database) withExtension(ctx context.Context, use func(*pgx.Conn) error) error {
	return d.with(ctx, func(conn *pgx.Conn) error {
		if err := status.RequireExtension(ctx, conn); err != nil {
			return err
		}
		return use(conn)
	})
}

// waitFreely lifts the role's statement_timeout for a statement that only waits for the sidecar.
func waitFreely(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, "SET statement_timeout = 0")
	return err
}

// notifier returns a function that tells the user something, apart from the command's result.
func notifier(cmd *cobra.Command) func(string) {
	return func(text string) { fmt.Fprintln(cmd.ErrOrStderr(), text) }
}

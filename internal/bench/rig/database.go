package rig

import (
	"context"
	"fmt"
	"io"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/bench/dataset"
	"github.com/pgsketch/pgsketch/internal/localpg/launch"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

// Database is a scratch database, with at most one sidecar.
type Database struct {
	DSN string

	server  *Server
	name    string
	sidecar *launch.Sidecar
}

// Connect opens a session with the given settings. Nothing is prepared, so every statement is planned.
func (db *Database) Connect(ctx context.Context, settings map[string]string) (*pgx.Conn, error) {
	config, err := pgx.ParseConfig(db.DSN)
	if err != nil {
		return nil, err
	}
	if config.Database != db.name {
		return nil, fmt.Errorf("--dsn insists on the database %q; name it in the URL's path instead", config.Database)
	}
	config.DefaultQueryExecMode = pgx.QueryExecModeExec
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	for name, value := range settings {
		if err := Set(ctx, conn, name, value); err != nil {
			conn.Close(ctx)
			return nil, err
		}
	}
	return conn, nil
}

// With runs work in a session of its own.
func (db *Database) With(ctx context.Context, work func(*pgx.Conn) error) error {
	conn, err := db.Connect(ctx, map[string]string{"statement_timeout": "0", "maintenance_work_mem": "256MB"})
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return work(conn)
}

// Load fills the database, showing progress on log, and returns the number of rows.
func (db *Database) Load(ctx context.Context, tables []dataset.Table, log io.Writer) (total int64, err error) {
	bar := progress.New(log, "loading", int64(len(tables)))
	defer bar.Finish()
	err = db.With(ctx, func(conn *pgx.Conn) error {
		return dataset.Load(ctx, conn, tables, func(_ string, rows int64) {
			total += rows
			bar.Add(1)
		})
	})
	return total, err
}

// CreateExtension provides the SQL functions in a database that gets no sidecar.
func (db *Database) CreateExtension(ctx context.Context) error {
	return db.With(ctx, func(conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "CREATE EXTENSION pgsketch")
		return err
	})
}

// drop removes the database from an existing server. Its idle slots go with it.
func (db *Database) drop(ctx context.Context) error {
	err := db.server.administer(ctx, func(conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = $1", db.name)
		if err == nil {
			_, err = conn.Exec(ctx, "DROP DATABASE IF EXISTS "+quote(db.name)+" WITH (FORCE)")
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("remove the scratch database, whose slot retains WAL until you run DROP DATABASE %s: %w", db.name, err)
	}
	return nil
}

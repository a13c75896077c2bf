// Package rig sets up what a benchmark runs on: a server, scratch databases in it, and their sidecars.
// It drives pgsketch through its command line, as a user does.
package rig

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
)

// cleanupTime bounds Close, which must still work after the run's context has ended.
const cleanupTime = time.Minute

// Options says where to run.
type Options struct {
	// Binary is the path of pgsketch.
	Binary string
	// DSN names an existing server, in which only databases that the rig created are ever written.
	// If it is empty, a throwaway cluster is started with the options in Cluster.
	DSN     string
	Cluster cluster.Options
}

// Server is a PostgreSQL server with the scratch databases made in it.
type Server struct {
	// Cluster is nil for an existing server.
	Cluster *cluster.Cluster
	Version string

	binary, dsn string
	// prefix starts the name of every scratch database, and is this run's alone.
	prefix    string
	dir       string
	databases []*Database
}

// Start starts a cluster, or checks that an existing server can run the given number of sidecars.
func Start(ctx context.Context, options Options, sidecars int) (_ *Server, err error) {
	s := &Server{binary: options.Binary, dsn: options.DSN, prefix: "pgsketch_bench_" + strings.ToLower(rand.Text()[:8])}
	defer func() {
		if err != nil {
			err = errors.Join(err, s.Close())
		}
	}()
	if s.dir, err = os.MkdirTemp("", "pgsketch-bench-"); err != nil {
		return nil, err
	}
	if s.dsn == "" {
		if s.Cluster, err = cluster.Start(ctx, options.Cluster); err != nil {
			return nil, err
		}
		s.dsn = s.Cluster.DSN("postgres")
	}
	err = s.administer(ctx, func(conn *pgx.Conn) error {
		s.Version = conn.PgConn().ParameterStatus("server_version")
		if s.Cluster != nil {
			return nil
		}
		return checkExisting(ctx, conn, sidecars)
	})
	return s, err
}

// checkExisting refuses, before anything is created, a server on which the run would fail later.
func checkExisting(ctx context.Context, conn *pgx.Conn, sidecars int) error {
	rows, _ := conn.Query(ctx, `SELECT fix FROM (VALUES
		(current_setting('is_superuser') = 'on', 'connect as a superuser, who alone may inject row counts'),
		(NOT pg_is_in_recovery(), 'connect to a primary'),
		(coalesce(inet_server_addr() = inet_client_addr(), true), 'run this command on the server''s own host'),
		(EXISTS (SELECT FROM pg_settings WHERE name = 'pgsketch.mode'),
			'run pgsketch install-extension and add pgsketch to shared_preload_libraries'),
		($1 = 0 OR current_setting('wal_level') = 'logical', 'set wal_level = logical'),
		(current_setting('max_replication_slots')::int - (SELECT count(*) FROM pg_replication_slots) >= 2 * $1,
			format('raise max_replication_slots until %s slots are free', 2 * $1))
		) AS needs (met, fix) WHERE NOT met`, sidecars)
	fixes, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err == nil && len(fixes) > 0 {
		err = fmt.Errorf("the server at --dsn cannot run the benchmark: %s; or leave out --dsn for a throwaway cluster",
			strings.Join(fixes, "; "))
	}
	return err
}

func (s *Server) administer(ctx context.Context, work func(*pgx.Conn) error) error {
	conn, err := pgx.Connect(ctx, s.dsn)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return work(conn)
}

// Create makes a scratch database: an empty one, or a copy of one that nobody is connected to.
func (s *Server) Create(ctx context.Context, original *Database) (*Database, error) {
	name := fmt.Sprintf("%s_%d", s.prefix, len(s.databases))
	template := "template0"
	if original != nil {
		template = original.name
	}
	// It is listed first, so that it is dropped even if the run is interrupted while the server creates it.
	db := &Database{server: s, name: name, DSN: withDatabase(s.dsn, name)}
	s.databases = append(s.databases, db)
	return db, s.administer(ctx, func(conn *pgx.Conn) error {
		_, err := conn.Exec(context.WithoutCancel(ctx), "CREATE DATABASE "+quote(name)+" TEMPLATE "+quote(template))
		return err
	})
}

// withDatabase relies on the rule, in both forms of connection string, that a later dbname wins.
func withDatabase(dsn, name string) string {
	switch {
	case !strings.HasPrefix(dsn, "postgres://") && !strings.HasPrefix(dsn, "postgresql://"):
		return dsn + " dbname=" + name
	case strings.Contains(dsn, "?"):
		return dsn + "&dbname=" + name
	}
	return dsn + "?dbname=" + name
}

// Close stops the sidecars and removes all that was created.
func (s *Server) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), cleanupTime)
	defer cancel()
	var errs []error
	for _, db := range slices.Backward(s.databases) {
		db.Unfollow()
		if s.Cluster == nil {
			errs = append(errs, db.drop(ctx))
		}
	}
	if s.Cluster != nil {
		errs = append(errs, s.Cluster.Close())
	}
	return errors.Join(append(errs, os.RemoveAll(s.dir))...)
}

func quote(name string) string { return pgx.Identifier{name}.Sanitize() }

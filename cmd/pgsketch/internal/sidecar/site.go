package sidecar

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/checkpoint"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
)

var (
	errNotInstalled   = errors.New(`pgsketch is not set up in this database: run "pgsketch init"`)
	errNoPublication  = errors.New(`the publication pgsketch is missing: run "pgsketch init"`)
	errBadPublication = errors.New(`the publication pgsketch must list single tables and publish every kind of change ` +
		`from the partition where it happens: run "pgsketch init"`)
	errDropped = errors.New("pgsketch was dropped from the database")
	errMoved   = errors.New("the database was replaced, or its socket was changed")
)

// site is what a sidecar is tied to for as long as it lives.
type site struct {
	system   uint64
	database uint32
	socket   string
}

func (s site) slot() string { return fmt.Sprintf("pgsketch_%d", s.database) }

// readSite fails if the database cannot be followed at all.
func readSite(ctx context.Context, conn *pgx.Conn) (site, error) {
	var (
		s                                site
		installed, standby, mayReplicate bool
		mayServe                         bool
		walLevel, role                   string
		system                           int64
		version                          int
	)
	err := conn.QueryRow(ctx, `
		SELECT d.oid, EXISTS (SELECT FROM pg_extension WHERE extname = 'pgsketch'), pg_is_in_recovery(),
		       current_setting('wal_level'), quote_ident(r.rolname), r.rolreplication OR r.rolsuper,
		       has_function_privilege(to_regprocedure('pgsketch.server_identity()'), 'EXECUTE') IS TRUE,
		       current_setting('server_version_num')::int
		FROM pg_catalog.pg_database d, pg_catalog.pg_roles r
		WHERE d.datname = current_database() AND r.rolname = current_user`,
	).Scan(&s.database, &installed, &standby, &walLevel, &role, &mayReplicate, &mayServe, &version)
	switch {
	case err != nil:
		return s, err
	case standby:
		return s, errors.New("this server is a standby: connect to the primary")
	case !installed:
		return s, errNotInstalled
	case walLevel != "logical" && walLevel != dbconn.LeastWALLevel(version):
		return s, fmt.Errorf("wal_level is %s: run ALTER SYSTEM SET wal_level = %s, and restart the server", walLevel, dbconn.LeastWALLevel(version))
	case !mayReplicate:
		return s, fmt.Errorf("role %s may not use replication: run ALTER ROLE %[1]s REPLICATION", role)
	case !mayServe:
		return s, fmt.Errorf("role %s may not run a sidecar: run SELECT pgsketch.grant_sidecar($$%[1]s$$)", role)
	}
	err = conn.QueryRow(ctx, `
		SELECT system_identifier, coalesce((SELECT value FROM pgsketch.config WHERE key = 'socket'), '')
		FROM pgsketch.server_identity()`).Scan(&system, &s.socket)
	s.system = uint64(system)
	return s, err
}

func checkPublication(ctx context.Context, conn *pgx.Conn) error {
	var sound bool
	err := conn.QueryRow(ctx, `
		SELECT pubinsert AND pubupdate AND pubdelete AND pubtruncate AND NOT pubviaroot AND NOT puballtables
		       AND NOT EXISTS (SELECT FROM pg_publication_namespace WHERE pnpubid = p.oid)
		FROM pg_catalog.pg_publication p WHERE pubname = $1`, publication).Scan(&sound)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return errNoPublication
	case err == nil && !sound:
		return errBadPublication
	}
	return err
}

func (s site) stateDir(given string) (string, error) {
	if given != "" {
		return given, nil
	}
	base := os.Getenv("STATE_DIRECTORY") // systemd's
	if base == "" {
		home, err := os.UserHomeDir()
		if err != nil && os.Getenv("XDG_STATE_HOME") == "" {
			return "", fmt.Errorf("there is no place for checkpoints (%w): give --state-dir", err)
		}
		base = filepath.Join(cmp.Or(os.Getenv("XDG_STATE_HOME"), filepath.Join(home, ".local", "state")), "pgsketch")
	}
	return filepath.Join(base, fmt.Sprintf("%d-%d", s.system, s.database)), nil
}

func (s site) openStateDir(given string) (*checkpoint.Dir, error) {
	path, err := s.stateDir(given)
	if err != nil {
		return nil, err
	}
	dir, err := checkpoint.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot use the state directory %s: %w (--state-dir chooses another)", path, err)
	}
	return dir, nil
}

// RemoveState deletes the checkpoint in a state directory, or with an empty stateDir in the default
// one for conn's database. It fails while a sidecar has the directory.
func RemoveState(ctx context.Context, conn *pgx.Conn, stateDir string) error {
	var s site
	if stateDir == "" {
		var system int64
		err := conn.QueryRow(ctx, `
			SELECT system_identifier, d.oid FROM pg_catalog.pg_control_system(), pg_catalog.pg_database d
			WHERE d.datname = pg_catalog.current_database()`).Scan(&system, &s.database)
		if err != nil {
			return fmt.Errorf("identify the database: %w", err)
		}
		s.system = uint64(system)
	}
	path, err := s.stateDir(stateDir)
	if _, missing := os.Stat(path); err != nil || errors.Is(missing, fs.ErrNotExist) {
		return nil
	}
	dir, err := s.openStateDir(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	if err = dir.Discard(); stateDir == "" {
		_ = os.Remove(path) // unless something else is in it
	}
	return err
}

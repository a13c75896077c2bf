// Package status asks the sidecar, through the database, what state it is in.
package status

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

// formatVersion is raised only when a field of the JSON changes its meaning or goes.
const formatVersion = 1

// Status is also the JSON of status --json, which docs/internals/formats.md describes.
type Status struct {
	Format   int     `json:"format"`
	Database string  `json:"database"`
	Sidecar  Sidecar `json:"sidecar"`
	Slot     *Slot   `json:"slot"`
	Tables   []Table `json:"tables"`
	// Sources says where the estimates of joins have come from, the most used first.
	Sources []Source `json:"sources"`
	// Notices say what the set-up needs from a person.
	Notices []string `json:"notices"`
}

// Sidecar is the state of the process. What only it can know is nil while it is not running.
type Sidecar struct {
	Running     bool     `json:"running"`
	Streaming   bool     `json:"streaming"`
	Detail      string   `json:"detail"`
	Address     string   `json:"address"`
	Version     string   `json:"version"`
	LagSeconds  *float64 `json:"lag_seconds"`
	AppliedLSN  *string  `json:"applied_lsn"`
	MemoryBytes *int64   `json:"memory_bytes"`
	MemoryLimit *int64   `json:"memory_limit_bytes"`
}

// Source is how many joins have had their estimate from one source since the sidecar started.
type Source struct {
	Source string  `json:"source"`
	Joins  int64   `json:"joins"`
	Share  float64 `json:"share"`
}

// Slot is what the server says of the replication slot.
type Slot struct {
	Name        string `json:"name"`
	WALStatus   string `json:"wal_status"`
	RetainedWAL *int64 `json:"retained_wal_bytes"`
	SafeWAL     *int64 `json:"safe_wal_bytes"`
}

// Table is the state of one leaf table.
type Table struct {
	Schema      string  `json:"schema"`
	Name        string  `json:"name"`
	State       string  `json:"state"`
	Detail      string  `json:"detail"`
	Kept        string  `json:"kept"`
	Rows        int64   `json:"rows"`
	KeptRows    int64   `json:"kept_rows"`
	Sketches    int     `json:"sketches"`
	MemoryBytes int64   `json:"memory_bytes"`
	Drift       float64 `json:"drift"`
}

// RequireExtension returns an error that names the remedy if the database lacks the extension.
func RequireExtension(ctx context.Context, conn *pgx.Conn) error {
	var database string
	var created bool
	err := conn.QueryRow(ctx, `SELECT pg_catalog.current_database(),
		EXISTS (SELECT FROM pg_catalog.pg_extension WHERE extname = 'pgsketch')`).Scan(&database, &created)
	if err == nil && !created {
		return fmt.Errorf(`pgsketch is not set up in database %s; run "pgsketch init", or pick another database with --dsn or PGDATABASE`, database)
	}
	return err
}

// Read returns the state now. A sidecar that is not running is a state, not an error.
func Read(ctx context.Context, conn *pgx.Conn) (*Status, error) {
	s := &Status{Format: formatVersion, Tables: []Table{}}
	sidecar, slot := &s.Sidecar, Slot{}
	err := conn.QueryRow(ctx, `
		SELECT pg_catalog.current_database(), running, coalesce(streaming, false), coalesce(detail, ''), coalesce(address, ''),
		       coalesce(version, ''), extract(epoch FROM lag)::float8, applied_lsn::text, memory_used, memory_limit,
		       coalesce(slot, ''), coalesce(wal_status, ''), retained_wal, safe_wal_size
		FROM pgsketch.sidecar()`,
	).Scan(&s.Database, &sidecar.Running, &sidecar.Streaming, &sidecar.Detail, &sidecar.Address,
		&sidecar.Version, &sidecar.LagSeconds, &sidecar.AppliedLSN, &sidecar.MemoryBytes, &sidecar.MemoryLimit,
		&slot.Name, &slot.WALStatus, &slot.RetainedWAL, &slot.SafeWAL)
	if err != nil {
		return nil, err
	}
	if slot.Name != "" {
		s.Slot = &slot
	}
	rows, _ := conn.Query(ctx, `
		SELECT n.nspname::text, c.relname::text, state, coalesce(detail, ''), coalesce(kept, ''), coalesce(rows, 0),
		       coalesce(kept_rows, 0), coalesce(sketches, 0), coalesce(memory, 0), coalesce(drift, 0)
		FROM pgsketch.status s
		JOIN pg_catalog.pg_class c ON c.oid = s.relation::oid
		JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
		ORDER BY 1, 2`)
	s.Tables, err = pgx.AppendRows(s.Tables, rows, pgx.RowToStructByPos[Table])
	if err != nil {
		return nil, err
	}
	if s.Sources, err = readSources(ctx, conn); err != nil {
		return nil, err
	}
	s.Notices, err = readNotices(ctx, conn)
	return s, err
}

func readSources(ctx context.Context, conn *pgx.Conn) ([]Source, error) {
	var exists bool // it does not before the extension is upgraded
	if err := conn.QueryRow(ctx, "SELECT pg_catalog.to_regclass('pgsketch.sources') IS NOT NULL").Scan(&exists); err != nil || !exists {
		return []Source{}, err
	}
	rows, _ := conn.Query(ctx, "SELECT source, joins, share FROM pgsketch.sources WHERE joins > 0")
	return pgx.AppendRows([]Source{}, rows, pgx.RowToStructByPos[Source])
}

func readNotices(ctx context.Context, conn *pgx.Conn) ([]string, error) {
	var db inspect.Database
	err := conn.QueryRow(ctx, `
		SELECT installed_version, default_version FROM pg_catalog.pg_available_extensions WHERE name = 'pgsketch'`).Scan(&db.Created, &db.Available)
	if err != nil {
		return nil, fmt.Errorf("read the extension's version: %w", err)
	}
	notices := []string{}
	if db.UpgradeDue() {
		notices = append(notices, fmt.Sprintf("an upgrade of the extension from version %s to %s is due", db.Created, db.Available))
	}
	if db.Created == inspect.FirstVersion {
		return notices, nil
	}
	rows, _ := conn.Query(ctx, inspect.UnresolvedQuery)
	return pgx.AppendRows(notices, rows, pgx.RowTo[string])
}

// ErrNotSettled is wrapped by the error of a Wait that ran out of time.
var ErrNotSettled = errors.New("not settled")

// Wait returns nil once the sidecar is up, has applied all that was committed before the call, and
// has no build pending. The sidecar need not have started yet.
func Wait(ctx context.Context, conn *pgx.Conn, timeout time.Duration) error {
	// Even a wait of no time has to ask once.
	const shortest, between = 100 * time.Millisecond, 50 * time.Millisecond
	statement := "SELECT pgsketch.sync($1::interval)"
	if able, err := dbconn.CanAwait(ctx, conn); err != nil {
		return err
	} else if able {
		statement = "CALL pgsketch.await_sync($1::interval, NULL)"
	}
	for deadline := time.Now().Add(timeout); ; time.Sleep(between) {
		var settled bool
		err := dbconn.Untimed(ctx, conn, func() error {
			return conn.QueryRow(ctx, statement, max(time.Until(deadline), shortest)).Scan(&settled)
		})
		if err != nil || settled {
			return err
		}
		if time.Now().After(deadline) {
			break
		}
	}
	s, err := Read(ctx, conn)
	if err != nil {
		return err
	}
	return fmt.Errorf("%w in time: %s", ErrNotSettled, s.outstanding())
}

// Trouble says why the sidecar is not following the database, or is empty.
func (s *Status) Trouble() string {
	switch {
	case !s.Sidecar.Running:
		return s.Sidecar.Detail
	case !s.Sidecar.Streaming:
		return "the sidecar is not streaming: " + s.Sidecar.Detail
	}
	return ""
}

func (s *Status) outstanding() string {
	if trouble := s.Trouble(); trouble != "" {
		return trouble
	}
	var unready []string
	for _, t := range s.Tables {
		if t.State != "ready" && t.State != "skipped" {
			unready = append(unready, fmt.Sprintf("%s.%s is %s", t.Schema, t.Name, t.State))
		}
	}
	if len(unready) > 0 {
		return display.Some(unready)
	}
	return "the sidecar is still applying changes or building sketches"
}

// Package inspect reads what the commands need to know of a database: its tables, the current role,
// and how much of pgsketch is there. It changes nothing and works without the extension.
package inspect

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
)

// FirstVersion is the version of the extension that knows tables by OID alone, and whose own tables
// are in publications of all tables.
const FirstVersion = "1.0"

// Database is what one look found. Its names are quoted for SQL.
type Database struct {
	OID           uint32
	Name          string
	ServerVersion int // as server_version_num
	Standby       bool
	// Pooled reports that we reach it through a pooler.
	Pooled bool

	Role      string
	Superuser bool
	// SearchPath holds the role's schemas, unquoted.
	SearchPath []string

	// Available is the version of the extension's files, and Created that of the extension in this
	// database. Each is empty when there is none.
	Available, Created string
	// Library is the version of the library that this session had loaded, or empty.
	Library string
	// SlotActive reports that the sidecar's slot is being read.
	SlotActive bool
	// Publication is nil when there is none.
	Publication *Publication
	// Config, Followed and Identities are the extension's tables of those names.
	Config     map[string]string
	Followed   []uint32
	Identities map[uint32]Identity
	// Swapped reports that another table has taken one of the set-up's names, and no sidecar has noted
	// it yet. Followed has the newcomer.
	Swapped bool
	// Unresolved describes the names in the set-up that nothing has now.
	Unresolved []string
	Exclusions []Exclusion

	Tables []*Table
}

// Publication describes the publication named pgsketch.
type Publication struct {
	// Wholesale means that it covers all tables, all sequences or whole schemas, so it cannot be ours.
	Wholesale bool
	// Complete means that it publishes every kind of change, under the names of leaf tables.
	Complete bool
}

// Identity is a replica identity that init replaced.
type Identity struct {
	Kind string // as pg_class.relreplident
	// Index is quoted, and empty if it is gone or no longer fit to be the identity.
	Index string
}

// Slot returns the name of the sidecar's replication slot.
func (d *Database) Slot() string { return fmt.Sprintf("pgsketch_%d", d.OID) }

// Initialized reports whether init has stored a set-up.
func (d *Database) Initialized() bool { return d.Config["all_tables"] != "" }

// UpgradeDue reports whether the server has newer files than the extension in this database.
func (d *Database) UpgradeDue() bool {
	return d.Created != "" && d.Created < d.Available
}

// StaleLibrary reports that the server still runs a library older than its files, which their SQL cannot use.
func (d *Database) StaleLibrary() bool { return d.Library != "" && d.Library < d.Available }

// CanUpgrade reports whether an upgrade is due, and possible for this role now.
func (d *Database) CanUpgrade() bool { return d.UpgradeDue() && d.Superuser && !d.StaleLibrary() }

// AllTables reports whether every table is to be followed, as it is by default.
func (d *Database) AllTables() bool { return d.Config["all_tables"] != "false" }

// With reads the database and calls use, both in one dbconn.InCatalog.
func With(ctx context.Context, conn *pgx.Conn, use func(*Database) error) (err error) {
	d := &Database{Config: map[string]string{}, Identities: map[uint32]Identity{}}
	if d.Pooled, err = dbconn.Pooled(ctx, conn.PgConn()); err != nil {
		return err
	}
	if err := conn.QueryRow(ctx, "SELECT pg_catalog.current_schemas(false)").Scan(&d.SearchPath); err != nil {
		return err
	}
	return dbconn.InCatalog(ctx, conn, func() error {
		for _, read := range []func(context.Context, *pgx.Conn) error{d.readServer, d.readPublication, d.readSetup, d.readExclusions, d.readTables} {
			if err := read(ctx, conn); err != nil {
				return err
			}
		}
		return use(d)
	})
}

func (d *Database) readServer(ctx context.Context, conn *pgx.Conn) error {
	err := conn.QueryRow(ctx, `
		SELECT d.oid, quote_ident(d.datname), current_setting('server_version_num')::int, pg_is_in_recovery(),
		       quote_ident(r.rolname), r.rolsuper,
		       coalesce((SELECT default_version FROM pg_available_extensions WHERE name = 'pgsketch'), ''),
		       coalesce((SELECT extversion FROM pg_extension WHERE extname = 'pgsketch'), ''),
		       coalesce(current_setting('pgsketch.version', true), ''),
		       EXISTS (SELECT FROM pg_replication_slots WHERE slot_name = 'pgsketch_' || d.oid AND active)
		FROM pg_database d, pg_roles r WHERE d.datname = current_database() AND r.rolname = current_user`,
	).Scan(&d.OID, &d.Name, &d.ServerVersion, &d.Standby, &d.Role, &d.Superuser, &d.Available, &d.Created, &d.Library, &d.SlotActive)
	if err == nil && d.ServerVersion < 150000 {
		return fmt.Errorf("the server is PostgreSQL %d; pgsketch needs 15 or later", d.ServerVersion/10000)
	}
	return err
}

func (d *Database) readPublication(ctx context.Context, conn *pgx.Conn) error {
	rows, _ := conn.Query(ctx, `
		SELECT puballtables OR (to_jsonb(p) ->> 'puballsequences')::bool IS TRUE
		           OR EXISTS (SELECT FROM pg_publication_namespace WHERE pnpubid = p.oid),
		       pubinsert AND pubupdate AND pubdelete AND pubtruncate AND NOT pubviaroot
		           AND coalesce(to_jsonb(p) ->> 'pubgencols', 's') = 's'
		FROM pg_publication p WHERE pubname = 'pgsketch'`)
	found, err := pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[Publication])
	if len(found) > 0 {
		d.Publication = found[0]
	}
	return err
}

func (d *Database) readSetup(ctx context.Context, conn *pgx.Conn) error {
	if d.Created == "" {
		return nil
	}
	var key, value string
	rows, _ := conn.Query(ctx, "SELECT key, value FROM pgsketch.config")
	if _, err := pgx.ForEachRow(rows, []any{&key, &value}, func() error { d.Config[key] = value; return nil }); err != nil {
		return err
	}
	var oid uint32
	var former Identity
	rows, _ = conn.Query(ctx, `
		SELECT relation::oid, identity::text, coalesce((
		    SELECT quote_ident(c.relname) FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid
		    WHERE i.indrelid = relation::oid AND c.relname = index_name AND `+fitIdentityIndex+`), '')
		FROM pgsketch.identities`)
	if _, err := pgx.ForEachRow(rows, []any{&oid, &former.Kind, &former.Index}, func() error { d.Identities[oid] = former; return nil }); err != nil {
		return err
	}
	if d.Created == FirstVersion {
		return conn.QueryRow(ctx, "SELECT ARRAY(SELECT relation::oid FROM pgsketch.followed)").Scan(&d.Followed)
	}
	return conn.QueryRow(ctx, `
		SELECT ARRAY(SELECT coalesce(pgsketch.current_table(name, relation), relation)::oid FROM pgsketch.followed),
		       EXISTS (SELECT FROM pgsketch.followed WHERE relation <> pgsketch.current_table(name, relation))
		           OR EXISTS (SELECT FROM pgsketch.joins WHERE left_table <> pgsketch.current_table(left_name, left_table)
		                                                    OR right_table <> pgsketch.current_table(right_name, right_table)),
		       ARRAY(`+UnresolvedQuery+`)`).Scan(&d.Followed, &d.Swapped, &d.Unresolved)
}

// UnresolvedQuery gives the rows of Database.Unresolved.
const UnresolvedQuery = "SELECT pg_catalog.format('%s, of %s, %s', name, flag, detail) FROM pgsketch.unresolved ORDER BY 1"

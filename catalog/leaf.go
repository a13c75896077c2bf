package catalog

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/murmur3"
)

// Querier is a connection or a transaction. Only a REPEATABLE READ transaction gives the functions
// of this package one view of the catalog. They take no lock on any user table.
type Querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// Format says how logical replication sends a column.
type Format uint8

// Generated columns are omitted, and a type without a binary format is sent as text.
const (
	Binary Format = iota
	Textual
	Omitted
)

// Leaf is a user table with what decides whether, and how, its changes can be followed.
type Leaf struct {
	*Table
	// Formats has one entry for each of Columns.
	Formats []Format
	// Ancestors are the tables of which it is a partition or an inheritance child, at any depth.
	Ancestors []uint32
	Published bool
	// Obstacle is nil for a table that can be published and followed.
	Obstacle *Obstacle
}

// Within reports whether the leaf is the table with this OID or lies below it.
func (l *Leaf) Within(oid uint32) bool { return l.OID == oid || slices.Contains(l.Ancestors, oid) }

// Obstacle says why a table cannot be followed.
type Obstacle struct {
	Reason string
	// Fix is SQL that removes the obstacle, or is empty.
	Fix string
	// Unsafe means that publishing the table would fail, or would break its writers or the stream.
	Unsafe bool
	// NeedsIdentity means that REPLICA IDENTITY FULL removes the obstacle.
	NeedsIdentity bool
}

// String returns the reason and the fix.
func (o *Obstacle) String() string {
	if o.Fix == "" {
		return o.Reason
	}
	return o.Reason + "; fix: " + o.Fix
}

// pubgencols is new in PostgreSQL 18, and to_jsonb reads it without naming it.
const leavesSQL = `
WITH RECURSIVE ancestry (leaf, ancestor) AS (
    SELECT inhrelid, inhparent FROM pg_catalog.pg_inherits
    UNION
    SELECT leaf, inhparent FROM ancestry JOIN pg_catalog.pg_inherits ON inhrelid = ancestor
), publication AS (
    SELECT oid, xmin, coalesce(to_jsonb(p) ->> 'pubgencols' = 's', false) AS sends_stored
    FROM pg_catalog.pg_publication p WHERE pubname = $1
)
SELECT c.oid, n.nspname::text, c.relname::text, c.relfilenode, c.relnatts,
       greatest(c.reltuples, pg_stat_get_live_tuples(c.oid), 0)::float8,
       coalesce(a.ancestors, '{}'), r.oid IS NOT NULL,
       quote_ident(n.nspname), quote_ident(c.relname), quote_ident(current_user),
       c.relpersistence = 'u', c.relreplident = 'f', coalesce((i.indkey::int2[])[0:i.indnkeyatts - 1], '{}'),
       r.prqual IS NOT NULL, r.prattrs::int2[], coalesce(p.sends_stored, false),
       current_setting('server_version_num')::int >= 180000,
       has_schema_privilege(n.oid, 'USAGE') IS NOT FALSE, -- these are NULL for what has just been dropped
       has_table_privilege(c.oid, 'SELECT') IS NOT FALSE, row_security_active(c.oid),
       concat_ws(' ', p.xmin, r.oid, CASE WHEN r.prattrs IS NULL THEN r.xmin END, k.oid) -- a list grows in place
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN publication p ON true
LEFT JOIN pg_catalog.pg_publication_rel r ON r.prpubid = p.oid AND r.prrelid = c.oid
LEFT JOIN (SELECT leaf, array_agg(ancestor) AS ancestors FROM ancestry GROUP BY leaf) a ON a.leaf = c.oid
LEFT JOIN pg_catalog.pg_index i ON i.indrelid = c.oid AND i.indisvalid AND i.indislive AND i.indimmediate
    AND CASE c.relreplident WHEN 'n' THEN false WHEN 'i' THEN i.indisreplident ELSE i.indisprimary END
LEFT JOIN pg_catalog.pg_constraint k ON k.conrelid = c.oid AND k.contype = 'p' AND c.relreplident = 'f'
WHERE c.relkind = 'r' AND c.relpersistence <> 't' AND c.oid >= 16384
  AND n.nspname NOT IN ('pgsketch', 'information_schema')
  AND (r.oid IS NOT NULL OR NOT EXISTS (
      SELECT FROM pg_catalog.pg_depend d
      WHERE d.classid = 'pg_catalog.pg_class'::regclass AND d.objid = c.oid AND d.deptype = 'e'))
ORDER BY n.nspname, c.relname`

const attributesSQL = `
SELECT attrelid, attnum, attname::text, atttypid, atttypmod, attgenerated <> '', attgenerated = 's', atthasmissing
FROM pg_catalog.pg_attribute
WHERE attrelid IN (SELECT unnest($1::oid[])) AND attnum > 0 AND NOT attisdropped
ORDER BY attrelid, attnum`

// tableFacts is one row of leavesSQL.
type tableFacts struct {
	Leaf
	quotedSchema, quotedName, quotedRole string
	unlogged                             bool
	keyAttnums                           []int16
	listed, without                      []int16 // the publication's column list, and the columns that are not to be read
	filtered                             bool    // by a row filter
	sendsStored                          bool    // the publication sends stored generated columns
	strictIdentity                       bool    // writes fail if the identity has an omitted column
	maySeeSchema, mayRead, rowSecurity   bool
	// history changes when rows may have been missed, or the key may not have been unique, between
	// two readings of the catalog that otherwise agree.
	history    string
	attributes []attribute
}

type attribute struct {
	Table             uint32
	Attnum            int16
	Name              string
	TypeOID           uint32
	Typmod            int32
	Generated, Stored bool
	HasMissing        bool
}

// ReadLeaves returns every ordinary table and leaf partition of the database's users, sorted by name.
// Temporary tables are left out, and so are those of extensions unless they are in the publication,
// which need not exist. Privileges are judged for the current role.
func ReadLeaves(ctx context.Context, db Querier, publication string) ([]*Leaf, error) {
	return ReadLeavesWithout(ctx, db, publication, nil)
}

// ReadLeavesWithout is ReadLeaves with some columns made Unsupported, by their tables' OIDs and their attribute
// numbers. Those tables may be published with a column list.
func ReadLeavesWithout(ctx context.Context, db Querier, publication string, without map[uint32][]int16) ([]*Leaf, error) {
	tables, err := readTables(ctx, db, publication)
	if err != nil {
		return nil, fmt.Errorf("read tables: %w", err)
	}
	var typeOIDs []uint32
	for _, table := range tables {
		for _, a := range table.attributes {
			typeOIDs = append(typeOIDs, a.TypeOID)
		}
	}
	slices.Sort(typeOIDs)
	types, err := readTypes(ctx, db, slices.Compact(typeOIDs))
	if err != nil {
		return nil, fmt.Errorf("read types: %w", err)
	}
	leaves := make([]*Leaf, len(tables))
	for i, table := range tables {
		table.without = without[table.OID]
		leaves[i] = table.leaf(types)
	}
	return leaves, readMissing(ctx, db, tables)
}

func readTables(ctx context.Context, db Querier, publication string) ([]*tableFacts, error) {
	byOID := map[uint32]*tableFacts{}
	var oids []uint32
	rows, _ := db.Query(ctx, leavesSQL, publication)
	tables, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (*tableFacts, error) {
		f := &tableFacts{Leaf: Leaf{Table: &Table{}}}
		err := row.Scan(&f.OID, &f.Schema, &f.Name, &f.Filenode, &f.LastAttnum, &f.EstimatedRows, &f.Ancestors, &f.Published,
			&f.quotedSchema, &f.quotedName, &f.quotedRole, &f.unlogged, &f.FullIdentity, &f.keyAttnums,
			&f.filtered, &f.listed, &f.sendsStored, &f.strictIdentity, &f.maySeeSchema, &f.mayRead, &f.rowSecurity, &f.history)
		byOID[f.OID], oids = f, append(oids, f.OID)
		return f, err
	})
	if err != nil {
		return nil, err
	}
	rows, _ = db.Query(ctx, attributesSQL, oids)
	attributes, err := pgx.CollectRows(rows, pgx.RowToStructByPos[attribute])
	for _, a := range attributes {
		byOID[a.Table].attributes = append(byOID[a.Table].attributes, a)
	}
	return tables, err
}

func (f *tableFacts) leaf(types typeSet) *Leaf {
	for _, a := range f.attributes {
		column := Column{Attnum: a.Attnum, Name: a.Name, TypeOID: a.TypeOID}
		format := Binary
		switch {
		case a.Generated && (!a.Stored || !f.sendsStored), f.without != nil && f.listed != nil && !slices.Contains(f.listed, a.Attnum):
			format = Omitted
		case !types[a.TypeOID].HasSend:
			format = Textual
		case !a.Generated && !slices.Contains(f.without, a.Attnum):
			column.Type = types.classify(a.TypeOID, a.Typmod)
		}
		version := append([]byte(f.history), byte(format))
		column.Version = murmur3.Sum64(binary.BigEndian.AppendUint64(version, types.version(a.TypeOID)))
		f.Columns, f.Formats = append(f.Columns, column), append(f.Formats, format)
	}
	for _, attnum := range f.keyAttnums {
		i := f.ColumnIndex(attnum)
		if i < 0 || f.Formats[i] == Omitted {
			f.Key = nil
			break
		}
		f.Key = append(f.Key, i)
	}
	leaf := f.Leaf
	leaf.Obstacle = f.obstacle(types)
	return &leaf
}

func (f *tableFacts) obstacle(types typeSet) *Obstacle {
	name := f.quotedSchema + "." + f.quotedName
	setFull := "ALTER TABLE " + name + " REPLICA IDENTITY FULL"
	fullIsUnsafe := f.strictIdentity && slices.Contains(f.Formats, Omitted)
	filtered := &Obstacle{Unsafe: true, Reason: "it is published with a row filter or a column list"}
	unsendable := slices.IndexFunc(f.attributes, func(a attribute) bool { return types.sendFails(a.TypeOID) })
	switch {
	case f.unlogged:
		return &Obstacle{Unsafe: true, Reason: "it is unlogged, so its changes are not in the WAL",
			Fix: "ALTER TABLE " + name + " SET LOGGED"}
	case unsendable >= 0:
		return &Obstacle{Unsafe: true, Reason: fmt.Sprintf(
			"column %q holds a type with no binary format inside an array, range or composite", f.Columns[unsendable].Name)}
	case slices.ContainsFunc(f.keyAttnums, func(attnum int16) bool { return slices.Contains(f.without, attnum) }):
		return &Obstacle{Unsafe: true, Reason: "its key has an excluded column"}
	case f.listed != nil && (f.without == nil || f.FullIdentity || len(f.Key) == 0):
		return filtered
	case fullIsUnsafe && (f.FullIdentity || len(f.Key) == 0):
		return &Obstacle{Unsafe: true,
			Reason: "it has a generated column, so its replica identity must be a key of ordinary columns"}
	case !f.FullIdentity && len(f.keyAttnums) == 0:
		return &Obstacle{Unsafe: true, NeedsIdentity: true, Fix: setFull,
			Reason: "it has no replica identity, so UPDATE and DELETE would fail once it was published"}
	case !f.FullIdentity && len(f.Key) == 0:
		return &Obstacle{NeedsIdentity: true, Fix: setFull,
			Reason: "its key has a generated column, which replication does not send"}
	case len(f.Columns) == 0:
		return &Obstacle{Reason: "it has no columns"}
	case f.filtered:
		return filtered
	case !f.maySeeSchema:
		return &Obstacle{Reason: "role " + f.quotedRole + " may not use its schema",
			Fix: "GRANT USAGE ON SCHEMA " + f.quotedSchema + " TO " + f.quotedRole}
	case !f.mayRead:
		return &Obstacle{Reason: "role " + f.quotedRole + " may not read it",
			Fix: "GRANT SELECT ON " + name + " TO " + f.quotedRole}
	case f.rowSecurity:
		return &Obstacle{Reason: "row security would hide some of its rows from role " + f.quotedRole,
			Fix: "ALTER ROLE " + f.quotedRole + " BYPASSRLS"}
	}
	return nil
}

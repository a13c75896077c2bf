package inspect

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/exclusion"
)

// Table is a user's relation: a table of any kind, or a view.
type Table struct {
	OID          uint32
	Schema, Name string
	// SQL is the qualified name, quoted for SQL.
	SQL string
	// Kind and Identity are as relkind and relreplident in pg_class.
	Kind, Identity string
	// Leaf is how the sidecar sees it, and nil for one that holds no rows or is an extension's.
	Leaf *catalog.Leaf `db:"-"`
	// Excluded and ExcludedColumns are what --exclude has made of it. Relist means that it has to be published anew.
	Excluded, Relist bool     `db:"-"`
	ExcludedColumns  []string `db:"-"`

	// PrimaryKey reports that it has one that the default identity can use.
	PrimaryKey bool
	// SpareKey is the quoted name of an index that could be the identity, or empty.
	SpareKey string
	// FullBreaks says why identity FULL would make UPDATE and DELETE fail, or is empty.
	FullBreaks string

	// PublishedElsewhere reports that another publication publishes its updates or deletes.
	PublishedElsewhere bool
	// Owned is true if the current role may alter it.
	Owned bool
}

// fitIdentityIndex is true for a pg_index row i that REPLICA IDENTITY USING INDEX accepts.
const fitIdentityIndex = `i.indisunique AND i.indisvalid AND i.indimmediate AND i.indpred IS NULL AND i.indexprs IS NULL
	AND NOT EXISTS (SELECT FROM pg_attribute a
	                WHERE a.attrelid = i.indrelid AND a.attnum = ANY (i.indkey[:i.indnkeyatts - 1]) AND NOT a.attnotnull)`

// The query avoids the functions that lock a table, so that it never waits behind a migration.
const tablesQuery = `
WITH RECURSIVE ancestry (child, ancestor) AS (
    SELECT inhrelid, inhparent FROM pg_inherits
    UNION
    SELECT child, inhparent FROM ancestry JOIN pg_inherits ON inhrelid = ancestor),
families AS (SELECT child, array_agg(ancestor) AS ancestors FROM ancestry GROUP BY child)
SELECT c.oid, n.nspname::text, c.relname::text, format('%I.%I', n.nspname, c.relname),
       c.relkind::text, c.relreplident::text,
       EXISTS (SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisvalid AND i.indimmediate AND i.indisprimary),
       coalesce((SELECT quote_ident(min(x.relname::text)) FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
                 WHERE i.indrelid = c.oid AND ` + fitIdentityIndex + `), ''),
       CASE WHEN EXISTS (SELECT FROM pg_publication_rel
                         WHERE prrelid = ANY (f.ancestors || c.oid) AND prattrs IS NOT NULL
                           AND prpubid NOT IN (SELECT oid FROM pg_publication WHERE pubname = 'pgsketch'))
            THEN 'another publication has a column list for it'
            WHEN current_setting('server_version_num')::int >= 180000 AND EXISTS (
                SELECT FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped AND (attgenerated = 'v' OR
                    attgenerated = 's' AND EXISTS (SELECT FROM pg_publication WHERE pubname <> 'pgsketch')))
            THEN 'it has a generated column that a publication may leave out'
            ELSE '' END,
       -- The tables that a publication of all tables lists are those of its EXCEPT clause.
       EXISTS (SELECT FROM pg_publication p WHERE p.pubname <> 'pgsketch' AND (p.pubupdate OR p.pubdelete) AND (
               p.puballtables <> EXISTS (SELECT FROM pg_publication_rel WHERE prpubid = p.oid AND (prrelid = c.oid
                                         OR prrelid = ANY (f.ancestors) AND (c.relispartition OR NOT p.puballtables)))
               OR EXISTS (SELECT FROM pg_publication_namespace JOIN pg_class m ON m.relnamespace = pnnspid
                          WHERE pnpubid = p.oid AND m.oid = ANY (f.ancestors || c.oid)))),
       pg_has_role(c.relowner, 'USAGE')
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN families f ON f.child = c.oid
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND c.relpersistence <> 't' AND c.oid >= 16384
  AND n.nspname NOT IN ('pgsketch', 'information_schema')
ORDER BY 2, 3`

func (d *Database) readTables(ctx context.Context, conn *pgx.Conn) error {
	leaves, excluded, err := exclusion.ReadLeaves(ctx, conn)
	if err != nil {
		return err
	}
	byOID := map[uint32]*catalog.Leaf{}
	for _, leaf := range leaves {
		byOID[leaf.OID] = leaf
	}
	rows, _ := conn.Query(ctx, tablesQuery)
	d.Tables, err = pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[Table])
	for _, t := range d.Tables {
		t.Leaf, t.Excluded, t.Relist = byOID[t.OID], excluded.HasTable(t.OID), slices.Contains(excluded.Mislisted, t.OID)
		if t.Leaf == nil {
			continue
		}
		for _, column := range t.Leaf.Columns {
			if excluded.HasColumn(t.OID, column.Attnum) {
				t.ExcludedColumns = append(t.ExcludedColumns, column.Name)
			}
		}
	}
	return err
}

// Leaves returns the tables that hold the rows of the roots or, with all, of the whole database, but for
// those that are excluded.
func (d *Database) Leaves(all bool, roots []uint32) []*Table {
	var leaves []*Table
	for _, t := range d.Tables {
		if t.Leaf != nil && !t.Excluded && (all || slices.ContainsFunc(roots, t.Leaf.Within)) {
			leaves = append(leaves, t)
		}
	}
	return leaves
}

// Published reports whether the table is in our publication.
func (t *Table) Published() bool { return t.Leaf != nil && t.Leaf.Published }

// Fix returns the SQL that removes a leaf's obstacle, if any does. It prefers a key to identity FULL.
func (t *Table) Fix() string {
	switch obstacle := t.Leaf.Obstacle; {
	case obstacle.Fix == "":
		return ""
	case obstacle.NeedsIdentity && obstacle.Unsafe && t.SpareKey != "":
		return fmt.Sprintf("ALTER TABLE %s REPLICA IDENTITY USING INDEX %s;", t.SQL, t.SpareKey)
	case obstacle.NeedsIdentity && t.FullBreaks != "":
		return fmt.Sprintf("ALTER TABLE %s ADD PRIMARY KEY (...);", t.SQL)
	default:
		return obstacle.Fix + ";"
	}
}

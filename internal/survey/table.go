package survey

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
)

// Table is a user's relation: a table of any kind, or a view.
type Table struct {
	OID          uint32
	Schema, Name string
	// SQL is the qualified name, quoted for SQL.
	SQL string
	// Kind and Identity are as relkind and relreplident in pg_class.
	Kind, Identity string
	Logged         bool
	// Ancestors are the tables that it is a partition or a child of, at any depth.
	Ancestors []uint32
	// Extension is true for a table that belongs to an extension.
	Extension bool

	// HasKey reports that an index serves as its replica identity.
	HasKey bool
	// PrimaryKey reports that it has one that the default identity can use.
	PrimaryKey bool
	// SpareKey is the quoted name of an index that could, or empty.
	SpareKey string
	// FullBreaks says why identity FULL would make UPDATE and DELETE fail, or is empty.
	FullBreaks string

	// Published is about our publication, and PublishedElsewhere about others that publish UPDATE or DELETE.
	Published, PublishedElsewhere bool
	Owned, Readable, RowSecurity  bool // for the current role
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
       c.relkind::text, c.relreplident::text, c.relpersistence = 'p', f.ancestors,
       EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e'),
       EXISTS (SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisvalid AND i.indimmediate
               AND CASE c.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END),
       EXISTS (SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisvalid AND i.indimmediate AND i.indisprimary),
       coalesce((SELECT quote_ident(min(x.relname::text)) FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
                 WHERE i.indrelid = c.oid AND ` + fitIdentityIndex + `), ''),
       CASE WHEN EXISTS (SELECT FROM pg_publication_rel
                         WHERE prrelid = ANY (f.ancestors || c.oid) AND prattrs IS NOT NULL)
            THEN 'another publication has a column list for it'
            WHEN current_setting('server_version_num')::int >= 180000 AND EXISTS (
                SELECT FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped AND (attgenerated = 'v' OR
                    attgenerated = 's' AND EXISTS (SELECT FROM pg_publication WHERE pubname <> 'pgsketch')))
            THEN 'it has a generated column that a publication may leave out'
            ELSE '' END,
       EXISTS (SELECT FROM pg_publication_rel r JOIN pg_publication p ON p.oid = r.prpubid
               WHERE r.prrelid = c.oid AND p.pubname = 'pgsketch'),
       EXISTS (SELECT FROM pg_publication p WHERE p.pubname <> 'pgsketch' AND (p.pubupdate OR p.pubdelete) AND (p.puballtables
               OR EXISTS (SELECT FROM pg_publication_rel WHERE prpubid = p.oid AND prrelid = ANY (f.ancestors || c.oid))
               OR EXISTS (SELECT FROM pg_publication_namespace JOIN pg_class m ON m.relnamespace = pnnspid
                          WHERE pnpubid = p.oid AND m.oid = ANY (f.ancestors || c.oid)))),
       pg_has_role(c.relowner, 'USAGE'),
       coalesce(has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE'), false),
       row_security_active(c.oid)
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN families f ON f.child = c.oid
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND c.relpersistence <> 't' AND c.oid >= 16384
  AND n.nspname NOT IN ('pgsketch', 'information_schema')
ORDER BY 2, 3`

func (d *Database) readTables(ctx context.Context, conn *pgx.Conn) (err error) {
	rows, _ := conn.Query(ctx, tablesQuery)
	d.Tables, err = pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[Table])
	return err
}

// Leaves returns the tables that hold the rows of the roots or, with all, of the whole database.
func (d *Database) Leaves(all bool, roots []uint32) []*Table {
	isRoot := func(oid uint32) bool { return slices.Contains(roots, oid) }
	var leaves []*Table
	for _, t := range d.Tables {
		if t.Kind == "r" && (all && !t.Extension || isRoot(t.OID) || slices.ContainsFunc(t.Ancestors, isRoot)) {
			leaves = append(leaves, t)
		}
	}
	return leaves
}

// Obstacle says why a leaf cannot be published as it is, and gives the SQL that would change that.
// It foretells pgsketch.obstacle, which has the last word but needs the extension.
func (t *Table) Obstacle() (why, fix string) {
	alter := "ALTER TABLE " + t.SQL
	switch {
	case !t.Logged:
		return "it is unlogged", alter + " SET LOGGED;"
	case t.Identity == "f" && t.FullBreaks != "" && !t.Published:
		return "its replica identity is FULL and " + t.FullBreaks, alter + " REPLICA IDENTITY DEFAULT;"
	case t.Identity == "f" || t.HasKey:
		return "", ""
	case t.SpareKey != "":
		fix = fmt.Sprintf("%s REPLICA IDENTITY USING INDEX %s;", alter, t.SpareKey)
	case t.FullBreaks != "":
		fix = alter + " ADD PRIMARY KEY (...);"
	default:
		fix = alter + " REPLICA IDENTITY FULL;"
	}
	return "it has no replica identity", fix
}

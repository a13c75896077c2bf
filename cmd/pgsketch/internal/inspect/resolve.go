package inspect

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
)

// Resolve returns the table that a name means or, for schema.*, the schema's tables.
func (d *Database) Resolve(name sqltext.Table) ([]*Table, error) {
	schemas := d.SearchPath
	if name.Schema.Text != "" {
		schemas = name.Schema.Spellings()
	}
	for _, spelling := range name.Name.Spellings() {
		for _, schema := range schemas {
			var found []*Table
			for _, t := range d.Tables {
				if t.Schema == schema && (t.Name == spelling || name.WholeSchema() && (t.Leaf != nil || t.Kind == "p")) {
					found = append(found, t)
				}
			}
			if len(found) > 0 && found[0].Leaf == nil && found[0].Kind != "p" {
				return nil, fmt.Errorf("%s is a view, a foreign table or part of an extension; only ordinary tables can be followed", name)
			} else if len(found) > 0 {
				return found, nil
			}
		}
	}
	for _, t := range d.Tables {
		if strings.EqualFold(t.Name, name.Name.Text) {
			return nil, fmt.Errorf("there is no table %s in database %s; did you mean %s?", name, d.Name, t.SQL)
		}
	}
	return nil, fmt.Errorf("there is no table %s in database %s", name, d.Name)
}

// Column is one column of a key.
type Column struct {
	Name string
	// Type is the name of its type, and Category that type's class, as pg_type.typcategory.
	Type, Category string
	// Supported is false for a column that the sidecar does not read.
	Supported bool `db:"-"`
}

// ResolveKey returns the table and the columns that a key means.
func (d *Database) ResolveKey(ctx context.Context, conn *pgx.Conn, key sqltext.Key) (*Table, []Column, error) {
	key.Table.Name.Quoted = key.Table.Name.Quoted || key.Table.WholeSchema()
	tables, err := d.Resolve(key.Table)
	if err != nil {
		return nil, nil, err
	}
	table := tables[0]
	rows, _ := conn.Query(ctx, `
		SELECT attname::text, format_type(atttypid, NULL), typcategory::text
		FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
		WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped ORDER BY attnum`, table.OID)
	all, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Column])
	if err != nil {
		return nil, nil, err
	}
	var names []string
	for _, column := range all {
		names = append(names, column.Name)
	}
	var columns []Column
	for _, word := range key.Columns {
		spellings := slices.DeleteFunc(word.Spellings(), func(s string) bool { return !slices.Contains(names, s) })
		if len(spellings) == 0 {
			return nil, nil, fmt.Errorf("%s has no column %s; it has %s", table.SQL, word, strings.Join(names, ", "))
		}
		column := all[slices.Index(names, spellings[0])]
		column.Supported = !slices.ContainsFunc(d.Leaves(false, []uint32{table.OID}), func(t *Table) bool {
			return slices.ContainsFunc(t.Leaf.Columns, func(c catalog.Column) bool { return c.Name == column.Name && c.Type == catalog.Unsupported })
		})
		columns = append(columns, column)
	}
	return table, columns, nil
}

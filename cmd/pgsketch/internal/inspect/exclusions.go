package inspect

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
)

// Exclusion is one name given to --exclude, unquoted. Table is empty for a whole schema, and Column for a whole table.
type Exclusion struct{ Schema, Table, Column string }

// String returns the name for a person.
func (e Exclusion) String() string {
	switch {
	case e.Table == "":
		return e.Schema + ".*"
	case e.Column == "":
		return e.Schema + "." + e.Table
	}
	return e.Schema + "." + e.Table + "." + e.Column
}

func (d *Database) readExclusions(ctx context.Context, conn *pgx.Conn) (err error) {
	if d.Created != "" && d.Created != FirstVersion {
		rows, _ := conn.Query(ctx, "SELECT DISTINCT schema_name::text, table_name::text, column_name::text FROM pgsketch.excluded ORDER BY 1, 2, 3")
		d.Exclusions, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Exclusion])
	}
	return err
}

// ResolveExclusion returns what one to three words mean. Two can be table.column or schema.table.
func (d *Database) ResolveExclusion(ctx context.Context, conn *pgx.Conn, path []sqltext.Word) (Exclusion, error) {
	switch len(path) {
	case 1:
		return d.excludedTable(sqltext.Table{Name: path[0]})
	case 3:
		return d.excludedColumn(ctx, conn, sqltext.Table{Schema: path[0], Name: path[1]}, path[2])
	}
	table, tableErr := d.excludedTable(sqltext.Table{Schema: path[0], Name: path[1]})
	if _, err := d.Resolve(sqltext.Table{Name: path[0]}); err != nil {
		if tableErr != nil {
			return table, errors.Join(err, tableErr)
		}
		return table, nil
	}
	column, columnErr := d.excludedColumn(ctx, conn, sqltext.Table{Name: path[0]}, path[1])
	switch {
	case tableErr == nil && columnErr == nil:
		return column, fmt.Errorf("%s is a table and %s is a column; write the column in full, or list the table's columns", table, column)
	case tableErr == nil:
		return table, nil
	}
	return column, columnErr
}

func (d *Database) excludedTable(name sqltext.Table) (Exclusion, error) {
	tables, err := d.Resolve(name)
	switch {
	case err != nil:
		return Exclusion{}, err
	case name.WholeSchema():
		return Exclusion{Schema: tables[0].Schema}, nil
	}
	return Exclusion{Schema: tables[0].Schema, Table: tables[0].Name}, nil
}

func (d *Database) excludedColumn(ctx context.Context, conn *pgx.Conn, name sqltext.Table, column sqltext.Word) (Exclusion, error) {
	table, columns, err := d.ResolveKey(ctx, conn, sqltext.Key{Table: name, Columns: []sqltext.Word{column}})
	if err != nil {
		return Exclusion{}, err
	}
	return Exclusion{table.Schema, table.Name, columns[0].Name}, nil
}

// Under returns the leaves that hold the rows of what an exclusion names.
func (d *Database) Under(e Exclusion) (leaves []*Table) {
	var roots []uint32
	for _, t := range d.Tables {
		if t.Schema == e.Schema && (e.Table == "" || t.Name == e.Table) {
			roots = append(roots, t.OID)
		}
	}
	return slices.DeleteFunc(slices.Clone(d.Tables), func(t *Table) bool { return t.Leaf == nil || !slices.ContainsFunc(roots, t.Leaf.Within) })
}

// HasInKey reports whether a column is among those by which the sidecar identifies a leaf's rows.
func (t *Table) HasInKey(column string) bool {
	position := slices.IndexFunc(t.Leaf.Columns, func(c catalog.Column) bool { return c.Name == column })
	return slices.Contains(t.Leaf.Key, position)
}

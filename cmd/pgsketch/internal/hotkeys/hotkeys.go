// Package hotkeys lists the values that stand out in join keys.
package hotkeys

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

// Kinds are the rankings that pgsketch.top_values knows.
var Kinds = []string{"frequent", "changed", "staying", "partners"}

// Column is a column of a table whose name is quoted for SQL.
type Column struct{ Table, Name string }

// Find returns the column that a name means.
func Find(ctx context.Context, conn *pgx.Conn, name sqltext.Key) (columns []Column, err error) {
	err = inspect.With(ctx, conn, func(db *inspect.Database) error {
		table, found, err := db.ResolveKey(ctx, conn, name)
		if err == nil {
			columns = []Column{{table.SQL, found[0].Name}}
		}
		return err
	})
	return columns, err
}

// Declared returns the readable, followed columns that a foreign key or --join makes a join key on
// their own, except unique ones, in which no value stands out.
func Declared(ctx context.Context, conn *pgx.Conn) ([]Column, error) {
	rows, _ := conn.Query(ctx, `
		WITH keys (relation, names) AS (
		    SELECT left_table::oid, left_columns FROM pgsketch.joins
		    UNION SELECT right_table::oid, right_columns FROM pgsketch.joins
		    UNION SELECT conrelid, ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = conrelid AND attnum = ANY (conkey))
		          FROM pg_constraint WHERE contype = 'f' AND conparentid = 0)
		SELECT relation::regclass::text, attname::text
		FROM keys JOIN pg_attribute ON attrelid = relation AND ARRAY[attname] = names
		WHERE NOT EXISTS (SELECT FROM pg_index WHERE indrelid = relation AND indisunique AND indnkeyatts = 1 AND indkey[0] = attnum)
		  AND relation IN (SELECT unnest(s.relation || ARRAY(SELECT pg_partition_ancestors(s.relation)))::oid FROM pgsketch.status s WHERE state = 'ready')
		ORDER BY 1, 2`)
	columns, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Column])
	if err == nil && len(columns) == 0 {
		err = errors.New(`no table that is ready has a foreign key or a declared join; see "pgsketch status", or name a column: pgsketch top TABLE.COLUMN`)
	}
	return columns, err
}

// Print writes the top values of each column.
func Print(ctx context.Context, conn *pgx.Conn, w io.Writer, columns []Column, kind string, limit int) error {
	for i, column := range columns {
		name := column.Table + "." + column.Name
		table := display.NewTable(name, ">count")
		var value string
		var count int64
		rows, _ := conn.Query(ctx, "SELECT value, count FROM pgsketch.top_values($1::text::regclass, $2::text, $3::int, $4::text)", column.Table, column.Name, limit, kind)
		tag, err := pgx.ForEachRow(rows, []any{&value, &count}, func() error {
			table.Add(value, display.Count(count))
			return nil
		})
		if err != nil {
			return err
		}
		if i > 0 {
			fmt.Fprintln(w)
		}
		if tag.RowsAffected() == 0 {
			fmt.Fprintf(w, "%s: no value stands out\n", name)
		} else {
			table.Print(w, "")
		}
	}
	return nil
}

// Package dataset creates a benchmark's tables and fills them from CSV files or a generator.
package dataset

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Type is a column's SQL type.
type Type string

// The types that the benchmarks use.
const (
	SmallInt  Type = "smallint"
	Integer   Type = "integer"
	Timestamp Type = "timestamp"
	Text      Type = "text"
)

// Column is one column of a Table.
type Column struct {
	Name    string
	Type    Type
	Indexed bool
}

// Columns reads a list such as "id integer, name text". indexed names some of them, with spaces between.
func Columns(list, indexed string) []Column {
	var columns []Column
	for entry := range strings.SplitSeq(list, ", ") {
		name, columnType, _ := strings.Cut(entry, " ")
		columns = append(columns, Column{name, Type(columnType), slices.Contains(strings.Fields(indexed), name)})
	}
	return columns
}

// Table is a table with the source of its rows. Its first column is its primary key.
type Table struct {
	Name    string
	Columns []Column
	// Origin names the source in messages.
	Origin string
	// WriteRows writes every row in the text format of COPY.
	WriteRows func(w io.Writer) error
}

// Load creates, fills, indexes and analyzes the tables. It fails if one of them exists, and after a
// failure to read or store a row it leaves nothing behind. If loaded is not nil, it is called after each table.
func Load(ctx context.Context, conn *pgx.Conn, tables []Table, loaded func(table string, rows int64)) error {
	err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		for _, table := range tables {
			rows, err := table.load(ctx, tx)
			if err != nil {
				return err
			}
			if loaded != nil {
				loaded(table.Name, rows)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, table := range tables {
		if _, err := conn.Exec(ctx, "VACUUM ANALYZE "+quote(table.Name)); err != nil {
			return fmt.Errorf("analyze %s: %w", table.Name, err)
		}
	}
	return nil
}

func (t Table) load(ctx context.Context, tx pgx.Tx) (int64, error) {
	name := quote(t.Name)
	var columns []string
	indexes := []string{fmt.Sprintf("ALTER TABLE %s ADD PRIMARY KEY (%s)", name, quote(t.Columns[0].Name))}
	for _, column := range t.Columns {
		columns = append(columns, quote(column.Name)+" "+string(column.Type))
		if column.Indexed {
			indexes = append(indexes, fmt.Sprintf("CREATE INDEX ON %s (%s)", name, quote(column.Name)))
		}
	}
	if _, err := tx.Exec(ctx, fmt.Sprintf("CREATE TABLE %s (%s)", name, strings.Join(columns, ", "))); err != nil {
		return 0, fmt.Errorf("create table %s: %w", t.Name, err)
	}
	rows, err := t.copyRows(ctx, tx.Conn().PgConn())
	if err != nil {
		return 0, err
	}
	if _, err := tx.Exec(ctx, strings.Join(indexes, "; ")); err != nil {
		if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Detail != "" {
			return 0, fmt.Errorf("%s: %s: %s", t.Origin, refusal.Message, refusal.Detail)
		}
		return 0, fmt.Errorf("index %s: %w", t.Name, err)
	}
	return rows, nil
}

func (t Table) copyRows(ctx context.Context, conn *pgconn.PgConn) (int64, error) {
	reader, writer := io.Pipe()
	sourceDone := make(chan error, 1)
	go func() {
		buffered := bufio.NewWriterSize(writer, 64<<10)
		err := t.WriteRows(buffered)
		if err == nil {
			err = buffered.Flush()
		}
		writer.CloseWithError(err)
		sourceDone <- err
	}()
	tag, err := conn.CopyFrom(ctx, reader, "COPY "+quote(t.Name)+" FROM STDIN (FREEZE, ENCODING 'UTF8')")
	reader.Close()
	// The source's own error names the file and line, which the server's echo of it would bury.
	if sourceErr := <-sourceDone; sourceErr != nil && !errors.Is(sourceErr, io.ErrClosedPipe) {
		return 0, sourceErr
	}
	if err != nil {
		return 0, fmt.Errorf("load %s: %w", t.Origin, err)
	}
	return tag.RowsAffected(), nil
}

func quote(name string) string { return pgx.Identifier{name}.Sanitize() }

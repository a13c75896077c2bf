// Package preflight finds what stands between a database and pgsketch. It only reads.
package preflight

import (
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

// Level says how much a finding matters.
type Level string

// With a Problem pgsketch does not work. With a Warning it does, at some risk or for fewer tables.
// A Note is something to know beforehand.
const (
	Note    Level = "note"
	OK      Level = "ok"
	Warning Level = "warning"
	Problem Level = "PROBLEM"
)

// Finding is the outcome of one check.
type Finding struct {
	Level Level
	Text  string
	// Fix is SQL or a command, on one line or more.
	Fix string
}

// Options are the flags that the sidecar will run with.
type Options struct {
	Memory   int64
	KeepRows int
}

type checker struct {
	conn    *pgx.Conn
	db      *inspect.Database
	options Options
	// settings lacks those that the role may not see.
	settings map[string]string
	findings []Finding
}

// Check examines the server, the role and the tables. The connection must be a new one: a session
// that has called the extension has loaded its library, whatever the settings say.
func Check(ctx context.Context, conn *pgx.Conn, options Options) ([]Finding, error) {
	c := &checker{conn: conn, options: options, settings: map[string]string{}}
	err := inspect.With(ctx, conn, func(db *inspect.Database) error {
		c.db = db
		var name, value string
		rows, _ := conn.Query(ctx, "SELECT name, coalesce(setting, '') FROM pg_settings")
		if _, err := pgx.ForEachRow(rows, []any{&name, &value}, func() error { c.settings[name] = value; return nil }); err != nil {
			return err
		}
		c.checkServer()
		c.checkExtension()
		for _, check := range []func(context.Context) error{
			c.checkLibrary, c.checkSlots, c.checkIdleSlot, c.checkWriters, c.checkRole, c.checkTables,
			c.checkFullCosts, c.checkReaders,
		} {
			if err := check(ctx); err != nil {
				return err
			}
		}
		c.noteCopies()
		return nil
	})
	return c.findings, err
}

func (c *checker) ok(format string, args ...any) { c.add(OK, "", format, args...) }

func (c *checker) add(level Level, fix, format string, args ...any) {
	c.findings = append(c.findings, Finding{level, fmt.Sprintf(format, args...), fix})
}

func (c *checker) number(setting string) int {
	n, _ := strconv.Atoi(c.settings[setting])
	return n
}

// Print writes the findings, each with its fix below it.
func Print(w io.Writer, findings []Finding) {
	for _, f := range findings {
		fmt.Fprintf(w, "%-8s %s\n", f.Level, f.Text)
		if f.Fix != "" {
			fmt.Fprintln(w, display.Indent("             ", f.Fix))
		}
	}
}

// Only returns the findings of one level.
func Only(level Level, findings []Finding) (some []Finding) {
	for _, f := range findings {
		if f.Level == level {
			some = append(some, f)
		}
	}
	return some
}

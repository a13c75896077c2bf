package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/report"
)

func newReportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report",
		Short: "Show what got faster, what was reverted, and what it cost",
		Long: `Show the time that pgsketch has saved and spent on the application's statements: those that gained most,
those whose plan was reverted, and those that it could not help, each with the reason and the fix.
In observe mode it shows which plans would change.`,
		Example: "  pgsketch report --html report.html",
		Args:    cobra.NoArgs,
	}
	db, output := addDatabaseFlag(cmd), addReportFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := output.check(); err != nil {
			return err
		}
		return db.withExtension(cmd.Context(), func(conn *pgx.Conn) error {
			r, err := report.Read(cmd.Context(), conn)
			if err != nil {
				return err
			}
			return output.write(cmd, r)
		})
	}
	return cmd
}

// reportOutput holds the flags of a command that gives a report.
type reportOutput struct {
	json, all bool
	page      string
}

func addReportFlags(cmd *cobra.Command) *reportOutput {
	o, flags := &reportOutput{}, cmd.Flags()
	flags.BoolVar(&o.json, "json", false, "print JSON")
	flags.StringVar(&o.page, "html", "", "also write a web page to this `file`, with a chart and the plans")
	flags.BoolVarP(&o.all, "all", "a", false, "list every statement, however many there are")
	return o
}

// check refuses a page that cannot be written, before any time is spent on it.
func (o *reportOutput) check() error {
	if o.page == "" {
		return nil
	}
	err := unix.Access(o.page, unix.W_OK)
	if info, statError := os.Stat(o.page); statError != nil {
		err = unix.Access(filepath.Dir(o.page), unix.W_OK)
	} else if info.IsDir() {
		err = errors.New("it is a directory; add a file name")
	}
	// "compare --html queries.sql more.sql" must not cost the user a file.
	if filepath.Ext(o.page) == ".sql" || o.page[0] == '-' {
		err = errors.New("give the page's name, such as report.html")
	}
	if err != nil {
		return usageError{fmt.Errorf("--html %s: %w", o.page, err)}
	}
	return nil
}

func (o *reportOutput) write(cmd *cobra.Command, r *report.Report) error {
	if !o.json {
		r.WriteText(cmd.OutOrStdout(), o.all)
	} else if err := r.WriteJSON(cmd.OutOrStdout()); err != nil {
		return err
	}
	return o.writePage(cmd, r)
}

func (o *reportOutput) writePage(cmd *cobra.Command, r *report.Report) error {
	if o.page == "" {
		return nil
	}
	var page bytes.Buffer
	if err := r.WriteHTML(&page); err != nil {
		return err
	}
	if err := os.WriteFile(o.page, page.Bytes(), 0o666); err != nil {
		return err
	}
	notifier(cmd)("Wrote " + o.page + ".")
	return nil
}

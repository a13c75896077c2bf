package main

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"
	"golang.org/x/text/encoding"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/compare"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/report"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlfile"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

func newCompareCommand() *cobra.Command {
	var options compare.Options
	var encodingName string
	cmd := &cobra.Command{
		Use:   "compare FILE|DIR...",
		Short: "Time your own queries with and without pgsketch",
		Long: `Run the queries of some files with and without pgsketch, in turns, in read-only transactions. Check that
their results agree, and report which got faster or slower. A statement that would write is skipped and named.

A directory stands for the .sql files below it, and "-" for standard input. It exits with 3 if results differ
or a statement fails.`,
		Example: "  pgsketch compare queries/ --html report.html",
		Args:    argumentCount(1, math.MaxInt, "a file of SQL, or a directory of them"),
	}
	db, output, flags := addDatabaseFlag(cmd), addReportFlags(cmd), cmd.Flags()
	flags.IntVar(&options.Runs, "runs", 3, "how often each query runs on each side")
	flags.DurationVar(&options.Timeout, "timeout", time.Minute, "the `time` limit for each run")
	flags.StringVar(&encodingName, "encoding", "", "the `name` of the files' encoding, if they are not Unicode")
	cmd.RunE = func(cmd *cobra.Command, paths []string) (err error) {
		if options.Runs < 1 {
			return usageError{errors.New("--runs must be at least 1")}
		}
		if options.Timeout < time.Millisecond || options.Timeout > 24*time.Hour {
			return usageError{errors.New("--timeout must be from 1ms to 24h")}
		}
		var given encoding.Encoding
		if encodingName != "" {
			if given, err = sqlfile.Encoding(encodingName); err != nil {
				return usageError{err}
			}
		}
		if err := output.check(); err != nil {
			return err
		}
		files, err := sqlfile.Read(paths, cmd.InOrStdin(), given)
		if err != nil {
			return err
		}
		options.Progress = cmd.ErrOrStderr()
		return db.withExtension(cmd.Context(), func(conn *pgx.Conn) error {
			r, stopped := compare.Run(cmd.Context(), conn, files, options)
			if r == nil {
				return stopped
			}
			if err := errors.Join(stopped, output.write(cmd, r)); err != nil {
				return err
			}
			return answerOf(r)
		})
	}
	return cmd
}

func answerOf(r *report.Report) error {
	for _, s := range r.Statements {
		if s.Results == report.ResultsDiffer {
			return negativeAnswer{fmt.Errorf("the results of %s differ", s.At)}
		}
	}
	if failed := r.Totals.Verdicts[report.Failed]; failed > 0 {
		return negativeAnswer{fmt.Errorf("%s failed", display.Plural(failed, "statement"))}
	}
	return nil
}

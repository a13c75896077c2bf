package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/preflight"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/setup"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
	"github.com/pgsketch/pgsketch/internal/protocol/server"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

func newInitCommand() *cobra.Command {
	var options setup.Options
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Create the extension and the publication in a database",
		Long: `Create the extension and the publication, and store this set-up in the database.

By default it follows every table that is safe to publish. It can be run again at any time, also
beside a running sidecar; what a flag does not mention stays as it is. It locks one table at a time,
and waits for no lock longer than --lock-timeout.`,
		Example: `  pgsketch init --dry-run
  pgsketch init --tables 'orders,customers,sales.*' --join orders.customer_id=customers.id
  pgsketch init --exclude users.password_hash,api_tokens
  pgsketch init --join 'flights(origin,hour)=weather(origin,hour)'`,
		Args: cobra.NoArgs,
	}
	db := addDatabaseFlag(cmd)
	flags := cmd.Flags()
	flags.StringArrayVar(&options.Tables, "tables", nil, "follow only these `tables`, with their partitions: name, schema.name or schema.*, separated by commas")
	flags.BoolVar(&options.AllTables, "all-tables", false, "follow every table again, after an earlier --tables")
	flags.StringArrayVar(&options.Exclude, "exclude", nil, "never read these `names`: table, table.column or schema.*, separated by commas")
	flags.StringArrayVar(&options.Include, "include", nil, "take these `names` back from an earlier --exclude")
	flags.StringArrayVar(&options.Joins, "join", nil, "declare a join key that has no foreign key, as `a.x=b.y` or a(x,y)=b(x,y); may be repeated")
	flags.BoolVar(&options.ReplicaIdentityFull, "replica-identity-full", false, "set REPLICA IDENTITY FULL: covers tables with no key, and keeps sketches exact, for more WAL")
	flags.StringVar(&options.Socket, "socket", "", "`path` of the sidecar's socket, or IP:PORT on another host (default: the sidecar picks a path)")
	flags.StringVar(&options.StandbyAddress, "standby-address", "", "`IP:PORT` at which hot standbys reach the sidecar")
	addLockTimeoutFlag(cmd, &options.LockTimeout)
	flags.BoolVar(&options.DryRun, "dry-run", false, "print the SQL and change nothing")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := checkInitOptions(&options); err != nil {
			return usageError{err}
		}
		ctx, out := cmd.Context(), cmd.OutOrStdout()
		options.Notify = notifier(cmd)
		var report *setup.Report
		err := db.with(ctx, func(conn *pgx.Conn) (err error) {
			report, err = setup.Init(ctx, conn, options)
			return err
		})
		if err != nil {
			return err
		}
		if options.DryRun {
			var summary strings.Builder
			report.Print(&summary)
			fmt.Fprintf(out, "-- Nothing was changed. After this SQL:\n%s\n%s", display.Indent("--   ", summary.String()), report.Script)
			return nil
		}
		if !report.Changed {
			fmt.Fprintln(out, "Already set up; nothing was changed.")
		}
		report.Print(out)
		return db.with(ctx, func(conn *pgx.Conn) error {
			findings, err := preflight.Check(ctx, conn, defaultLimits().preflight())
			if err == nil {
				printNextStep(out, report.Running, preflight.Only(preflight.Problem, findings))
			}
			return err
		})
	}
	return cmd
}

func addLockTimeoutFlag(cmd *cobra.Command, timeout *time.Duration) {
	cmd.Flags().DurationVar(timeout, "lock-timeout", dbconn.LockTimeout, "the longest wait for a table's lock, during which the application queues behind us")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if *timeout < time.Millisecond || *timeout > time.Hour {
			return usageError{errors.New("--lock-timeout must be from 1ms to 1h")}
		}
		return nil
	}
}

func printNextStep(out io.Writer, running bool, problems []preflight.Finding) {
	if len(problems) > 0 {
		fmt.Fprintln(out, "\nStill to do:")
		preflight.Print(out, problems)
	}
	if running {
		fmt.Fprintln(out, "The running sidecar takes this up by itself.")
	} else {
		fmt.Fprintln(out, "Next: pgsketch run")
	}
}

// checkInitOptions finds the mistakes that need no database, and makes a socket's path absolute.
func checkInitOptions(options *setup.Options) (err error) {
	if options.AllTables && len(options.Tables) > 0 {
		return errors.New("give either --tables or --all-tables")
	}
	for _, text := range options.Tables {
		if _, err := sqltext.ParseTables(text); err != nil {
			return fmt.Errorf("--tables: %w", err)
		}
	}
	for flag, texts := range map[string][]string{"--exclude": options.Exclude, "--include": options.Include} {
		for _, text := range texts {
			if _, err := sqltext.ParsePaths(text); err != nil {
				return fmt.Errorf("%s: %w", flag, err)
			}
		}
	}
	for _, text := range options.Joins {
		if _, err := sqltext.ParseJoins(text); err != nil {
			return fmt.Errorf("--join: %w", err)
		}
	}
	for _, address := range []*string{&options.Socket, &options.StandbyAddress} {
		if *address == "" {
			continue
		}
		if _, _, notTCP := net.SplitHostPort(*address); notTCP != nil && !filepath.IsAbs(*address) {
			if *address, err = filepath.Abs(*address); err != nil {
				return err
			}
		}
		if err := server.CheckAddress(*address); err != nil {
			return err
		}
	}
	return nil
}

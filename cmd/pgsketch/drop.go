package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/pgsketch/pgsketch/internal/setup"
)

// errDryRun ends drop before its first change.
var errDryRun = errors.New("dry run")

func newDropCommand() *cobra.Command {
	var yes, dryRun bool
	cmd := &cobra.Command{
		Use:   "drop",
		Short: "Remove pgsketch from a database",
		Long: `Undo init and run: remove the publication, the replication slot, the extension and this database's
pgsketch settings, and restore the replica identities that init changed. A running sidecar ends.
It removes whatever is left, so it can be run again after a failure.`,
		Args: cobra.NoArgs,
	}
	db := addDatabaseFlag(cmd)
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "print the SQL and change nothing")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, out := cmd.Context(), cmd.OutOrStdout()
		confirm := func(database string, what []string, script string) error {
			if dryRun {
				fmt.Fprint(out, script)
				return errDryRun
			}
			fmt.Fprintf(out, "To remove from database %s:\n  %s\n", database, strings.Join(what, "\n  "))
			if yes {
				return nil
			}
			return askToGoOn(cmd)
		}
		return db.with(ctx, func(conn *pgx.Conn) error {
			found, err := setup.Drop(ctx, conn, setup.DropOptions{Confirm: confirm, Notify: notifier(cmd)})
			switch {
			case errors.Is(err, errDryRun):
				return nil
			case err != nil:
				return err
			case found:
				fmt.Fprintln(out, "Removed.")
			default:
				fmt.Fprintln(cmd.ErrOrStderr(), "The database has nothing of pgsketch to remove.")
			}
			return nil
		})
	}
	return cmd
}

func askToGoOn(cmd *cobra.Command) error {
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		return usageError{errors.New("nothing was removed: there is no terminal to ask on, so give --yes")}
	}
	fmt.Fprint(cmd.ErrOrStderr(), "Go on? [y/N] ")
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-cmd.Context().Done():
	}
	return errors.New("nothing was removed")
}

package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/checkpoint"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/setup"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sidecar"
)

// errDryRun ends drop before its first change.
var errDryRun = errors.New("dry run")

func newDropCommand() *cobra.Command {
	var yes, dryRun bool
	var stateDir string
	var lockTimeout time.Duration
	cmd := &cobra.Command{
		Use:   "drop",
		Short: "Remove pgsketch from a database",
		Long: `Undo init and run: remove the publication, the replication slot, the extension and this database's
pgsketch settings, and restore the replica identities that init changed. A running sidecar deletes
its checkpoint and ends; that of a stopped one is deleted from --state-dir.

It removes whatever is left, so it can be run again after a failure.`,
		Args: cobra.NoArgs,
	}
	db := addDatabaseFlag(cmd)
	addStateDirFlag(cmd, &stateDir)
	addLockTimeoutFlag(cmd, &lockTimeout)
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
			found, err := setup.Drop(ctx, conn, setup.DropOptions{LockTimeout: lockTimeout, Confirm: confirm, Notify: notifier(cmd)})
			if err != nil && !errors.Is(err, errDryRun) {
				return err
			}
			if !found {
				fmt.Fprintln(cmd.ErrOrStderr(), "The database has nothing of pgsketch to remove.")
			}
			if dryRun || !found && !yes {
				return nil
			}
			if err := removeState(ctx, conn, stateDir); err != nil {
				return fmt.Errorf("the database is clear of pgsketch, but a checkpoint may be left: %w", err)
			}
			if found {
				fmt.Fprintln(out, "Removed. The extension's files and any server-wide setting stay, since other databases may use them.")
			}
			return nil
		})
	}
	return cmd
}

// removeState gives a running sidecar time to notice the drop and let go of its directory.
func removeState(ctx context.Context, conn *pgx.Conn, stateDir string) error {
	for deadline := time.Now().Add(15 * time.Second); ; time.Sleep(100 * time.Millisecond) {
		if err := sidecar.RemoveState(ctx, conn, stateDir); !errors.Is(err, checkpoint.ErrLocked) || time.Now().After(deadline) {
			return err
		} else if ctx.Err() != nil {
			return ctx.Err()
		}
	}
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

package main

import (
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/preflight"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Find what a database lacks for pgsketch, and print the fixes",
		Long: `Check the server's settings, the extension, the role's privileges, each table's replica identity and
the memory that the sidecar will take. It changes nothing. Run it as the role that the sidecar will use.

It exits with 3 if it finds a problem. Warnings do not change the exit code.`,
		Args: cobra.NoArgs,
	}
	db, limits := addDatabaseFlag(cmd), addLimitFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := limits.check(); err != nil {
			return err
		}
		return db.with(cmd.Context(), func(conn *pgx.Conn) error {
			findings, err := preflight.Check(cmd.Context(), conn, limits.preflight())
			if err != nil {
				return err
			}
			preflight.Print(cmd.OutOrStdout(), findings)
			if n := len(preflight.Only(preflight.Problem, findings)); n > 0 {
				return negativeAnswer{fmt.Errorf("found %s", display.Plural(n, "problem"))}
			}
			fmt.Fprintf(cmd.OutOrStdout(), "No problems, %s.\n", display.Plural(len(preflight.Only(preflight.Warning, findings)), "warning"))
			return nil
		})
	}
	return cmd
}

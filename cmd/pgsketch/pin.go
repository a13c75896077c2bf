package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
)

// minus stands in for the sign of a negative query ID, which would otherwise be read as a flag.
const minus = "\u2212"

var (
	negativeNumber = regexp.MustCompile(`^-\d+$`)
	pinEffects     = map[string]string{
		"on":   "now always gets pgsketch's plan",
		"off":  "now always gets PostgreSQL's own plan",
		"auto": "now gets the plan that proves faster",
	}
)

func newPinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pin QUERYID on|off|auto",
		Short: "Choose the plan of one statement",
		Long: `Choose the plan of one statement, for every role and session of this database on this server.
The view pgsketch.statements has the IDs. The choice applies at once and outlasts a restart.

  on    always ask the sidecar, and use that plan
  off   always use PostgreSQL's own plan
  auto  let the measured times decide, which is the default`,
		Example: "  pgsketch pin -4217395024187390012 off",
		Args:    argumentCount(2, 2, "a query ID, and on, off or auto"),
	}
	db := addDatabaseFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		given, choice := strings.Replace(strings.TrimSpace(args[0]), minus, "-", 1), strings.ToLower(args[1])
		id, err := strconv.ParseInt(given, 10, 64)
		if err != nil || id == 0 {
			return usageError{fmt.Errorf("%q is not a query ID; take one from the view pgsketch.statements", given)}
		}
		if pinEffects[choice] == "" {
			return usageError{fmt.Errorf("%q is not one of on, off, auto", args[1])}
		}
		ctx := cmd.Context()
		return db.withExtension(ctx, func(conn *pgx.Conn) error {
			var seen bool
			_, err := conn.Exec(ctx, "SELECT pgsketch.pin($1, $2)", id, choice)
			if err == nil {
				err = conn.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pgsketch.statements WHERE queryid = $1 AND query IS NOT NULL)", id).Scan(&seen)
			}
			if err != nil {
				return explainPinError(err)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Statement %d %s.\n", id, pinEffects[choice])
			if !seen && choice != "auto" {
				notifier(cmd)("No statement with that ID is known in this database yet. Check it in pgsketch.statements.")
			}
			return nil
		})
	}
	return cmd
}

func explainPinError(err error) error {
	switch {
	case sqlstate.Is(err, sqlstate.InsufficientPrivilege):
		return errors.New("this role may not pin statements; connect as a superuser, or GRANT EXECUTE ON FUNCTION pgsketch.pin to it")
	case sqlstate.Is(err, sqlstate.UndefinedFunction):
		return errors.New(`this database has an older version of the extension; "pgsketch init" upgrades it`)
	}
	return err
}

// spellNegativeIDs keeps the flag parser away from the query ID in a pin command.
func spellNegativeIDs(root *cobra.Command, args []string) []string {
	if cmd, _, err := root.Find(args); err != nil || cmd.Name() != "pin" {
		return args
	}
	spelled := slices.Clone(args)
	for i, arg := range args {
		if negativeNumber.MatchString(arg) {
			spelled[i] = minus + arg[1:]
		}
	}
	return spelled
}

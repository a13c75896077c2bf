package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/hotkeys"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
)

func newTopCommand() *cobra.Command {
	var kind string
	var limit int32
	cmd := &cobra.Command{
		Use:   "top [TABLE.COLUMN]",
		Short: "Show the hottest values of a join key",
		Long: `Show the hottest values of a join key, from the sidecar's state and without a scan. With no argument
it shows every foreign key and declared join key. --kind ranks the values:

  frequent  by their rows
  changed   by how much their rows changed lately
  staying   by how long they have stayed hot
  partners  by their distinct partners in the table's other join key`,
		Example: "  pgsketch top orders.customer_id --limit 5",
		Args:    argumentCount(0, 2, "one column, as TABLE.COLUMN"),
	}
	db := addDatabaseFlag(cmd)
	cmd.Flags().StringVar(&kind, "kind", hotkeys.Kinds[0], "the `ranking`: "+strings.Join(hotkeys.Kinds, ", "))
	cmd.Flags().Int32VarP(&limit, "limit", "k", 10, "show this `many` values")
	_ = cmd.RegisterFlagCompletionFunc("kind", cobra.FixedCompletions(hotkeys.Kinds, cobra.ShellCompDirectiveNoFileComp))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !slices.Contains(hotkeys.Kinds, kind) {
			return usageError{fmt.Errorf("--kind %s is not one of %s", kind, strings.Join(hotkeys.Kinds, ", "))}
		}
		if limit < 1 {
			return usageError{errors.New("--limit must be at least 1")}
		}
		name, err := sqltext.ParseColumn(strings.Join(args, "."))
		if err != nil && len(args) > 0 {
			return usageError{err}
		}
		ctx := cmd.Context()
		return db.withExtension(ctx, func(conn *pgx.Conn) (err error) {
			var columns []hotkeys.Column
			if len(args) > 0 {
				columns, err = hotkeys.Find(ctx, conn, name)
			} else {
				columns, err = hotkeys.Declared(ctx, conn)
			}
			if err != nil {
				return err
			}
			return hotkeys.Print(ctx, conn, cmd.OutOrStdout(), columns, kind, int(limit))
		})
	}
	return cmd
}

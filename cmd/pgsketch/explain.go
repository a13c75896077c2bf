package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/explain"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

func newExplainCommand() *cobra.Command {
	var analyze bool
	cmd := &cobra.Command{
		Use:   "explain SQL",
		Short: "Show each sub-plan of a query with PostgreSQL's estimate and ours",
		Long: `Show each sub-plan of a query: PostgreSQL's estimate, ours, its 95% interval and its source, or the
reason why pgsketch abstains. The query is planned, not run. "-" reads it from standard input.

--analyze counts the true rows of every sub-plan, which can take much longer than the query itself.`,
		Example: `  pgsketch explain --analyze "SELECT * FROM orders o JOIN customers c ON c.id = o.customer_id WHERE c.plan = 'pro'"`,
		Args:    argumentCount(1, 1, "the query as one argument, in quotes"),
	}
	db := addDatabaseFlag(cmd)
	cmd.Flags().BoolVar(&analyze, "analyze", false, "add the true count of each sub-plan")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		query := args[0]
		if query == "-" {
			text, err := io.ReadAll(cmd.InOrStdin())
			if err != nil {
				return err
			}
			query = string(text)
		}
		if strings.TrimSpace(query) == "" {
			return usageError{errors.New("the query is empty")}
		}
		return db.withExtension(cmd.Context(), func(conn *pgx.Conn) error {
			spinner := progress.New(cmd.ErrOrStderr(), "explaining", 0)
			plans, err := explain.Query(cmd.Context(), conn, query, analyze)
			spinner.Finish()
			if err != nil {
				return err
			}
			if len(plans) == 0 {
				fmt.Fprintln(cmd.OutOrStdout(), "The query has nothing to estimate.")
				return nil
			}
			explain.Print(cmd.OutOrStdout(), "", plans)
			return nil
		})
	}
	return cmd
}

package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
	"github.com/pgsketch/pgsketch/internal/term/display"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

type verdict struct {
	Table  string
	Equal  bool
	Detail string
}

func newVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Compare the sidecar's state with a fresh scan",
		Long: `Have the sidecar scan each table afresh and compare the result with the state that it maintains,
counter for counter. Writes can go on meanwhile. It exits with 3 if any table differs.`,
		Args: cobra.NoArgs,
	}
	db := addDatabaseFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		return db.withExtension(ctx, func(conn *pgx.Conn) error {
			spinner := progress.New(cmd.ErrOrStderr(), "scanning", 0)
			var verdicts []verdict
			err := dbconn.Untimed(ctx, conn, func() (err error) {
				verdicts, err = verify(ctx, conn)
				return err
			})
			spinner.Finish()
			if err != nil {
				return err
			}
			if len(verdicts) == 0 {
				return negativeAnswer{errors.New(`there is no table to verify; see "pgsketch status"`)}
			}
			table := display.NewTable("table", "state", "detail")
			var unequal []string
			for _, v := range verdicts {
				if v.Equal {
					table.Add(v.Table, "equal", v.Detail)
				} else {
					table.Add(v.Table, "DIFFERS", v.Detail)
					unequal = append(unequal, v.Table)
				}
			}
			table.Print(cmd.OutOrStdout(), "")
			if len(unequal) > 0 {
				return negativeAnswer{fmt.Errorf("not equal to a fresh scan: %s", display.Some(unequal))}
			}
			return nil
		})
	}
	return cmd
}

func verify(ctx context.Context, conn *pgx.Conn) ([]verdict, error) {
	able, err := dbconn.CanAwait(ctx, conn)
	if err != nil {
		return nil, err
	}
	statement := "SELECT array_agg(relation::oid), array_agg(equal), array_agg(coalesce(detail, '')) FROM pgsketch.verify()"
	if able {
		statement = "CALL pgsketch.await_verify(NULL, NULL, NULL)"
	}
	var (
		oids    []uint32
		equal   []bool
		details []string
	)
	if err := conn.QueryRow(ctx, statement).Scan(&oids, &equal, &details); err != nil {
		return nil, err
	}
	rows, _ := conn.Query(ctx, `
		SELECT relation::regclass::text, equal, detail
		FROM unnest($1::oid[], $2::bool[], $3::text[]) AS v (relation, equal, detail) ORDER BY 1`, oids, equal, details)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[verdict])
}

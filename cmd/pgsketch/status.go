package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/status"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

func newStatusCommand() *cobra.Command {
	var asJSON, all bool
	var wait time.Duration
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the sidecar's lag, memory and retained WAL, and the state of each table",
		Long: `Show the sidecar's lag, memory and retained WAL, and the state of each table that the role may read.
Of many tables it shows a summary, and lists those that need attention.

It exits with 3 if the sidecar is not streaming. With --wait it exits with 0 once the sidecar is up,
has applied all that was committed before the call and has no build pending, or with 3 when time is up.`,
		Args: cobra.NoArgs,
	}
	db := addDatabaseFlag(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().BoolVarP(&all, "all", "a", false, "list every table, however many there are")
	cmd.Flags().DurationVar(&wait, "wait", 0, "wait this long, such as 5m, for the sidecar to catch up")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		if wait < 0 {
			return usageError{errors.New("--wait cannot be negative")}
		}
		var unsettled error
		if cmd.Flags().Changed("wait") {
			spinner := progress.New(cmd.ErrOrStderr(), "waiting for the sidecar", 0)
			unsettled = waitForSidecar(ctx, db, time.Now().Add(wait))
			spinner.Finish()
			if unsettled != nil && !errors.Is(unsettled, status.ErrNotSettled) {
				return unsettled
			}
		}
		return db.withExtension(ctx, func(conn *pgx.Conn) error {
			s, err := status.Read(ctx, conn)
			if err != nil {
				return err
			}
			if asJSON {
				encoder := json.NewEncoder(cmd.OutOrStdout())
				encoder.SetIndent("", "  ")
				err = encoder.Encode(s)
			} else {
				s.Print(cmd.OutOrStdout(), all)
			}
			if unsettled != nil {
				return negativeAnswer{unsettled}
			} else if trouble := s.Trouble(); trouble != "" && !cmd.Flags().Changed("wait") {
				return negativeAnswer{errors.New(trouble)}
			}
			return err
		})
	}
	return cmd
}

// waitForSidecar also outlasts a server that is starting or restarting.
func waitForSidecar(ctx context.Context, db *database, deadline time.Time) error {
	for {
		err := db.withExtension(ctx, func(conn *pgx.Conn) error {
			return status.Wait(ctx, conn, time.Until(deadline))
		})
		if !serverAway(err) || ctx.Err() != nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(200 * time.Millisecond)
	}
}

func serverAway(err error) bool {
	if serverError, ok := errors.AsType[*pgconn.PgError](err); ok {
		return strings.HasPrefix(serverError.Code, "57P") // shutting down, crashed or starting
	}
	return errors.As(err, new(*net.OpError)) || errors.Is(err, io.ErrUnexpectedEOF)
}

// Command pgsketch gives stock PostgreSQL accurate join cardinalities. It is both the sidecar and the
// tool that sets it up, inspects it and removes it.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"
)

// The exit codes, as documented in docs/reference.md.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitNo          = 3
	exitInterrupted = 130
)

// usageError is a mistake on the command line.
type usageError struct{ error }

// negativeAnswer means that a command did its work and found something amiss.
type negativeAnswer struct{ error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	code := execute(ctx)
	stop()
	os.Exit(code)
}

func execute(ctx context.Context) int {
	started := false
	root := newRootCommand(func() { started = true })
	root.SetArgs(spellNegativeIDs(root, spellHostFlag(root, os.Args[1:])))
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if ctx.Err() != nil {
		fmt.Fprintln(os.Stderr, "pgsketch: interrupted")
		return exitInterrupted
	}
	fmt.Fprintln(os.Stderr, "pgsketch:", describeError(err))
	switch {
	case !started || errors.As(err, new(usageError)):
		fmt.Fprintf(os.Stderr, "See '%s --help'.\n", cmd.CommandPath())
		return exitUsage
	case errors.As(err, new(negativeAnswer)):
		return exitNo
	}
	return exitFailure
}

// describeError adds the server's detail and hint, which often hold the fix.
func describeError(err error) string {
	text := err.Error()
	if serverError, ok := errors.AsType[*pgconn.PgError](err); ok {
		if serverError.Detail != "" {
			text += "\nDETAIL: " + serverError.Detail
		}
		if serverError.Hint != "" {
			text += "\nHINT: " + serverError.Hint
		}
	}
	return text
}

// Package compare times a user's own statements with and without pgsketch, and changes nothing.
package compare

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/report"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlfile"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

// Options says how much to run.
type Options struct {
	// Runs is the number on each side, and Timeout the limit for each of them.
	Runs    int
	Timeout time.Duration
	// Progress gets the bar, if it is a terminal.
	Progress io.Writer
}

var (
	queryWords       = []string{"SELECT", "WITH", "VALUES", "TABLE"}
	transactionWords = []string{"BEGIN", "START", "COMMIT", "END", "ROLLBACK", "ABORT", "SAVEPOINT", "RELEASE"}
	writeWords       = strings.Fields("INSERT UPDATE DELETE MERGE TRUNCATE CREATE ALTER DROP GRANT REVOKE COMMENT REFRESH VACUUM ANALYZE CLUSTER REINDEX REPACK")
	// The files do not decide what a transaction may do, or how we talk to the server.
	ownSettings = strings.Fields("TRANSACTION CHARACTERISTICS TRANSACTION_READ_ONLY TRANSACTION_ISOLATION CLIENT_ENCODING NAMES")
)

// Run compares the statements of the files. A SET holds for the rest of its file.
// If it is cut short, it returns both the error and a report of what was done.
func Run(ctx context.Context, conn *pgx.Conn, files []*sqlfile.File, options Options) (*report.Report, error) {
	state, err := report.ReadStatus(ctx, conn)
	if err != nil {
		return nil, err
	}
	if trouble := state.Trouble(); trouble != "" {
		return nil, fmt.Errorf("there is nothing to compare with: %s", trouble)
	}
	notices, total := report.Notices(state), 0
	for _, file := range files {
		notices, total = append(notices, file.Notices...), total+len(file.Statements)
	}
	bar := progress.New(options.Progress, "comparing", int64(total))
	defer bar.Finish()
	var statements []report.Statement
	for _, file := range files {
		r := &runner{conn: conn, Options: options}
		for _, statement := range file.Statements {
			bar.Describe(statement.At.String())
			result, err := r.take(ctx, statement)
			if err != nil && len(statements) == 0 {
				return nil, statement.At.Errorf("%w", err)
			} else if err != nil {
				notices = append(notices, fmt.Sprintf("The comparison was cut short at %s.", statement.At))
				return report.New(report.FromCompare, state.Database, statements, notices), statement.At.Errorf("%w", err)
			}
			if result.Verdict != "" {
				result.At, result.Query = statement.At.String(), statement.Text
				statements = append(statements, result)
			}
			bar.Add(1)
		}
	}
	if len(statements) == 0 {
		return nil, errors.New("the files have no query")
	}
	return report.New(report.FromCompare, state.Database, statements, notices), nil
}

// take returns no verdict for a statement that only sets the scene, and an error only if we cannot go on.
func (r *runner) take(ctx context.Context, s sqlfile.Statement) (result report.Statement, err error) {
	first := ""
	if len(s.Words) > 0 {
		first = s.Words[0]
	}
	switch {
	case slices.Contains(transactionWords, first):
	case first == "SET" || first == "RESET":
		if !slices.ContainsFunc(s.Words[1:min(3, len(s.Words))], func(word string) bool { return slices.Contains(ownSettings, word) }) {
			err = r.addSetting(ctx, s.Text)
		}
	case slices.Contains(queryWords, first):
		result, err = r.measure(ctx, s.Text)
	case slices.Contains(writeWords, first):
		result = wouldWrite
	case first == "EXPLAIN":
		result = skipped("It is an EXPLAIN.", "Give the query itself.")
	default:
		// Parsing runs nothing, and tells a typing error from a command.
		if err = r.parse(ctx, s.Text); err == nil {
			result = skipped("It is not a query, and might write.", "")
		}
	}
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && ctx.Err() == nil && !r.conn.IsClosed() {
		return refused(s, refusal), nil
	} else if errors.Is(err, errParameters) {
		return hasParameters, nil
	} else if errors.Is(err, errTimedOut) {
		return skipped("It could not be planned within the time limit.", "Look for a session that locks its tables."), nil
	}
	return result, err
}

var (
	wouldWrite    = skipped("It would write, or lock rows.", "To compare its join, give that as a SELECT.")
	hasParameters = skipped("It has parameters, such as $1.", "Put typical values in their place.")
)

func skipped(reason, fix string) report.Statement {
	return report.Statement{Verdict: report.Skipped, Reason: reason, Fix: fix}
}

func refused(s sqlfile.Statement, refusal *pgconn.PgError) report.Statement {
	switch {
	case refusal.Code == sqlstate.ReadOnlyTransaction:
		return wouldWrite
	case refusal.Code == sqlstate.SyntaxError && s.Unset != "":
		return skipped("The variable :"+s.Unset+" has no value.", `Put a value in its place, or set it with a plain \set.`)
	case refusal.Code == sqlstate.UnknownParameterType:
		return hasParameters
	}
	at, letters := s.At, []rune(s.Text)
	at.Line += strings.Count(string(letters[:min(int(refusal.Position), len(letters))]), "\n")
	failure := report.Statement{Verdict: report.Failed, Reason: fmt.Sprintf("%s: %s.", at, refusal.Message), Fix: refusal.Hint}
	if refusal.Code == sqlstate.SyntaxError && failure.Fix == "" {
		failure.Fix = "Correct it, or add the semicolon that ends the statement before."
	}
	return failure
}

package compare

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
)

// The values of pgsketch.mode for the two sides.
const (
	stockMode = "off"
	ourMode   = "on"
)

var (
	errTimedOut = errors.New("the time limit was reached")
	hashSeed    = maphash.MakeSeed()
)

// runner runs the statements of one file. Its transactions are all rolled back, so it leaves nothing in a session.
type runner struct {
	Options
	conn     *pgx.Conn
	settings []string
}

// send uses the extended protocol, in which the server takes one statement at most.
func (r *runner) send(ctx context.Context, statement string) error {
	_, err := r.conn.PgConn().ExecParams(ctx, statement, nil, nil, nil, nil).Close()
	return err
}

// inSnapshot calls use in a read-only transaction with the file's settings.
func (r *runner) inSnapshot(ctx context.Context, use func() error) (err error) {
	// Once a query has run, the transaction can no longer be made writable.
	tx, err := r.conn.BeginTx(ctx, pgx.TxOptions{BeginQuery: "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT"})
	if err != nil {
		return err
	}
	defer func() {
		if undone := tx.Rollback(context.WithoutCancel(ctx)); err == nil {
			err = undone
		}
	}()
	for _, setting := range r.settings {
		if err := r.send(ctx, setting); err != nil {
			return err
		}
	}
	return use()
}

func (r *runner) addSetting(ctx context.Context, statement string) error {
	err := r.inSnapshot(ctx, func() error { return r.send(ctx, statement) })
	if err == nil {
		r.settings = append(r.settings, statement)
	}
	return err
}

// onSide calls use within inSnapshot, under the time limit. With the guard off, our side always has our plan.
func (r *runner) onSide(ctx context.Context, mode string, use func() error) error {
	_, err := r.conn.Exec(ctx, fmt.Sprintf(`SAVEPOINT side; SET LOCAL pgsketch.mode = %s; SET LOCAL pgsketch.guard = off;
		SET LOCAL pgsketch.record = off; SET LOCAL statement_timeout = %d`, mode, r.Timeout.Milliseconds()))
	if err != nil {
		return err
	}
	started := time.Now()
	err = use()
	if sqlstate.Is(err, sqlstate.QueryCanceled) && ctx.Err() == nil && time.Since(started) >= r.Timeout {
		err = errTimedOut
	} else if err != nil {
		return err
	}
	if _, undone := r.conn.Exec(ctx, "ROLLBACK TO side"); undone != nil {
		return undone
	}
	return err
}

// parse checks a statement without running it.
func (r *runner) parse(ctx context.Context, statement string) error {
	return r.inSnapshot(ctx, func() error {
		return r.onSide(ctx, stockMode, func() error {
			_, err := r.conn.PgConn().Prepare(ctx, "", statement, nil)
			return err
		})
	})
}

// result stands for the rows of a run, in any order.
type result struct {
	rows int64
	sum  uint64
}

// execute times a query from its planning to its last row.
func (r *runner) execute(ctx context.Context, mode, query string) (got result, ms float64, err error) {
	err = r.onSide(ctx, mode, func() error {
		started := time.Now()
		reader := r.conn.PgConn().ExecParams(ctx, query, nil, nil, nil, nil)
		var row []byte
		for reader.NextRow() {
			row = row[:0]
			for i, value := range reader.Values() {
				row = appendValue(row, value, reader.FieldDescriptions()[i].DataTypeOID)
			}
			got.rows++
			got.sum += maphash.Bytes(hashSeed, row)
		}
		_, err := reader.Close()
		ms = float64(time.Since(started)) / float64(time.Millisecond)
		return err
	})
	return got, ms, err
}

// appendValue rounds floats, since the last digits of their sum depend on the order of the rows.
func appendValue(row, value []byte, oid uint32) []byte {
	const null, end = 1, 0 // text has no zero byte
	if value == nil {
		return append(row, end, null)
	}
	if oid == pgtype.Float4OID || oid == pgtype.Float8OID {
		digits := 8
		if oid == pgtype.Float4OID {
			digits = 2
		}
		if number, err := strconv.ParseFloat(string(value), 64); err == nil {
			return append(strconv.AppendFloat(row, number, 'e', digits, 64), end, end)
		}
	}
	return append(append(row, value...), end, end)
}

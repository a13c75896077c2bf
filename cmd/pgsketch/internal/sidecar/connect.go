package sidecar

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
	"github.com/pgsketch/pgsketch/replication"
)

var errPooled = errors.New("this is a connection pooler, and the sidecar needs a direct connection for replication: " +
	"give the host and port of PostgreSQL itself")

// connector opens the sidecar's connections.
type connector struct{ config *pgx.ConnConfig }

func newConnector(dsn string) (*connector, error) {
	config, err := dbconn.Parse(dsn)
	if _, malformed := errors.AsType[*pgconn.ParseConfigError](err); malformed {
		// The error quotes the string, and cannot be trusted to find the password in a malformed one.
		return nil, errors.New("the connection settings cannot be read: check --dsn, the PG* variables and the files that they name")
	} else if err != nil {
		return nil, err
	}
	config = replication.Pinned(config)
	pin := config.AfterConnect
	config.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		if pooled, err := dbconn.Pooled(ctx, conn); err != nil || pooled {
			return cmp.Or(err, errPooled)
		}
		return pin(ctx, conn)
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 10*time.Second)
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheStatement
	maps.Copy(config.RuntimeParams, map[string]string{
		"application_name":              cmp.Or(config.RuntimeParams["application_name"], "pgsketch"),
		"pgsketch.mode":                 "off",
		"jit":                           "off",
		"row_security":                  "on",
		"synchronous_commit":            "local",
		"default_transaction_isolation": "read committed",
		"default_transaction_read_only": "off",
	})
	return &connector{config}, nil
}

func (c *connector) applicationName() string { return c.config.RuntimeParams["application_name"] }

// with runs use on a new connection.
func (c *connector) with(ctx context.Context, use func(*pgx.Conn) error) error {
	conn, err := pgx.ConnectConfig(ctx, c.config)
	// PgBouncer turns our settings away unless it was told to ignore them.
	if errors.Is(err, errPooled) || sqlstate.Is(err, sqlstate.ProtocolViolation) && strings.Contains(err.Error(), "unsupported startup parameter") {
		return errPooled
	} else if err != nil {
		return err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		conn.Close(ctx)
	}()
	return use(conn)
}

// watch calls check at intervals until stop is called, or until it fails, which it tells failed. The connection
// is opened only when the first interval has passed, so watching something short costs nothing.
func (c *connector) watch(ctx context.Context, interval time.Duration, check func(context.Context, *pgx.Conn) error, failed func(error)) (stop func()) {
	watching, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		if !sleep(watching, interval) {
			return
		}
		err := c.with(watching, func(conn *pgx.Conn) error {
			for {
				// A query is left to end, since cancelling it would put an error in the server's log.
				queryCtx, cancel := context.WithTimeout(ctx, queryTimeout)
				err := check(queryCtx, conn)
				cancel()
				if err != nil || !sleep(watching, interval) {
					return err
				}
			}
		})
		if err != nil && watching.Err() == nil {
			failed(err)
		}
	}()
	return func() { cancel(); <-done }
}

// isTransient reports whether an error says nothing against our settings or our slot.
func isTransient(err error) bool {
	if _, ok := errors.AsType[*pgconn.PgError](err); ok {
		return sqlstate.Is(err, sqlstate.ConnectionFailure, sqlstate.Rollback, sqlstate.OutOfResources, sqlstate.OperatorIntervention) &&
			!sqlstate.Is(err, sqlstate.TooManySlots)
	}
	_, unreachable := errors.AsType[*pgconn.ConnectError](err)
	network, ok := errors.AsType[*net.OpError](err)
	return unreachable || ok && network.Op != "listen" || pgconn.Timeout(err) ||
		slices.ContainsFunc(transientErrors, func(target error) bool { return errors.Is(err, target) })
}

var transientErrors = []error{
	io.EOF, io.ErrUnexpectedEOF, net.ErrClosed, pgconn.ErrConnClosed, context.Canceled, context.DeadlineExceeded, errSenderGone, errGivingWay,
}

// backoff is a pause that doubles, with jitter.
type backoff struct{ pause time.Duration }

func (b *backoff) next(first, limit time.Duration) time.Duration {
	b.pause = min(max(2*b.pause, first), limit)
	return b.pause - rand.N(b.pause/4)
}

// retrier paces a loop and logs its failures, a repeated one only now and then.
type retrier struct {
	log     *slog.Logger
	message string

	backoff
	last     string
	loggedAt time.Time
}

func (r *retrier) reset() { r.backoff, r.last = backoff{}, "" }

func (r *retrier) report(err error) {
	if err.Error() != r.last || time.Since(r.loggedAt) > time.Minute {
		r.last, r.loggedAt = err.Error(), time.Now()
		r.log.Warn(r.message, "error", err)
	}
}

// after reports a failure and pauses. It returns false if ctx ends.
func (r *retrier) after(ctx context.Context, err error) bool {
	if ctx.Err() != nil {
		return false
	}
	r.report(err)
	return sleep(ctx, r.next(50*time.Millisecond, 5*time.Second))
}

// sleep returns false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// nudge signals a channel with room for one.
func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

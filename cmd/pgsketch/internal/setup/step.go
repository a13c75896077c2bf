// Package setup puts pgsketch into a database and takes it out again. Both first work out the SQL
// that is still needed, so either can be shown instead of run, and repeated after a failure.
package setup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
)

const (
	// lockPatience is how long busy tables are tried again, and retryPause the rest between tries.
	lockPatience = 10 * time.Second
	retryPause   = 500 * time.Millisecond
	// exclusionKey is an advisory lock: "pgsketch" in ASCII.
	exclusionKey = 0x7067736b65746368
)

// step is one transaction.
type step struct {
	statements []string
	// table is the one that it locks, if any, and lock says how.
	table *inspect.Table
	lock  dbconn.Lock
}

// script returns the SQL of steps as psql would take it.
func (r runner) script(steps ...step) string {
	if len(steps) == 0 {
		return "-- Nothing to do.\n"
	}
	var text strings.Builder
	fmt.Fprintf(&text, "SET lock_timeout = '%dms';\n", r.lockTimeout.Milliseconds())
	for _, s := range steps {
		if len(s.statements) == 1 {
			fmt.Fprintf(&text, "%s;\n", s.statements[0])
		} else {
			fmt.Fprintf(&text, "BEGIN;\n  %s;\nCOMMIT;\n", strings.Join(s.statements, ";\n  "))
		}
	}
	return text.String()
}

// runner runs steps without ever holding the application up for long.
type runner struct {
	conn   *pgx.Conn
	db     *inspect.Database
	notify func(string)
	// lockTimeout is the longest that the application can queue behind one of our lock requests.
	lockTimeout time.Duration
}

var (
	errOtherCommand = errors.New("another pgsketch init or drop is running in this database; try again when it has ended")
	errTableBusy    = errors.New("the table is in use")
)

func newRunner(conn *pgx.Conn, notify func(string), lockTimeout time.Duration) runner {
	if notify == nil {
		notify = func(string) {}
	}
	return runner{conn: conn, notify: notify, lockTimeout: cmp.Or(lockTimeout, dbconn.LockTimeout)}
}

// exclusively calls plan with r.db read, and then carryOut, while no other init or drop runs in the
// database. A session's lock would stay behind in a pooler, so there each transaction locks for itself.
func (r *runner) exclusively(ctx context.Context, plan, carryOut func(context.Context) error) error {
	pooled, err := dbconn.Pooled(ctx, r.conn.PgConn())
	if err != nil {
		return err
	}
	if !pooled {
		if err := r.exclude(ctx, "pg_try_advisory_lock"); err != nil {
			return err
		}
		defer func() {
			_, _ = r.conn.Exec(ctx, "SELECT pg_catalog.pg_advisory_unlock($1::pg_catalog.int8)", int64(exclusionKey))
		}()
	}
	err = inspect.With(ctx, r.conn, func(db *inspect.Database) error {
		if db.Standby {
			return errors.New("this server is a standby; connect to the primary")
		}
		r.db = db
		return plan(ctx)
	})
	if err != nil {
		return err
	}
	return carryOut(ctx)
}

func (r runner) exclude(ctx context.Context, lockFunction string) error {
	var got bool
	err := r.conn.QueryRow(ctx, "SELECT pg_catalog."+lockFunction+"($1::pg_catalog.int8)", int64(exclusionKey)).Scan(&got)
	if err == nil && !got {
		return errOtherCommand
	}
	return err
}

// run runs steps that do not depend on one another. One that finds its table busy is tried again
// after the rest.
func (r runner) run(ctx context.Context, steps ...step) error {
	var deadline time.Time
	for {
		var busy []step
		var blockers []string
		for _, s := range steps {
			if err := r.attempt(ctx, s); errors.Is(err, errTableBusy) || sqlstate.Is(err, sqlstate.LockNotAvailable, sqlstate.DeadlockDetected) {
				busy, blockers = append(busy, s), append(blockers, r.describeBlockers(ctx, s))
			} else if err != nil {
				return fmt.Errorf("%s: %w", s.statements[len(s.statements)-1], err)
			}
		}
		switch {
		case len(busy) == 0:
			return nil
		case deadline.IsZero():
			deadline = time.Now().Add(lockPatience)
			r.notify("Waiting: " + strings.Join(blockers, "\nWaiting: "))
		case time.Now().After(deadline):
			return fmt.Errorf("gave up after %s:\n  %s\nWhat was done stays done. Run the same command again when that has ended, "+
				"or with a --lock-timeout above %s, for which the application may then have to wait",
				lockPatience, strings.Join(blockers, "\n  "), r.lockTimeout)
		}
		if err := pause(ctx, retryPause); err != nil {
			return err
		}
		steps = busy
	}
}

func (r runner) attempt(ctx context.Context, s step) error {
	settings := fmt.Sprintf("SET LOCAL lock_timeout = %d;", r.lockTimeout.Milliseconds())
	if r.db.Superuser {
		// Autovacuum yields its lock only to a session that gets as far as the deadlock check.
		settings += "SET LOCAL deadlock_timeout = '10ms';"
	}
	return dbconn.InCatalog(ctx, r.conn, func() error {
		if err := r.exclude(ctx, "pg_try_advisory_xact_lock"); err != nil {
			return err
		}
		if s.table != nil {
			if busy, err := dbconn.HeldLong(ctx, r.conn, s.table.OID, s.lock, r.lockTimeout); err != nil || busy {
				return cmp.Or(err, errTableBusy)
			}
		}
		_, err := r.conn.Exec(ctx, settings+strings.Join(s.statements, ";"))
		return err
	})
}

// texts returns the one column of a query.
func (r runner) texts(ctx context.Context, query string, args ...any) (values []string, err error) {
	err = dbconn.InCatalog(ctx, r.conn, func() error {
		rows, _ := r.conn.Query(ctx, query, args...)
		values, err = pgx.CollectRows(rows, pgx.RowTo[string])
		return err
	})
	return values, err
}

// describeBlockers names the oldest holders of the lock. It leaves their queries out, which may hold values.
func (r runner) describeBlockers(ctx context.Context, s step) string {
	what, oid := "a table of pgsketch's own", uint32(0)
	if s.table != nil {
		what, oid = s.table.SQL, s.table.OID
	}
	holders, err := r.texts(ctx, `
		SELECT coalesce('process ' || l.pid, 'a prepared transaction') || ' (' || concat_ws(', ', string_agg(DISTINCT l.mode, ', '),
		           'user ' || a.usename, nullif(a.application_name, ''), nullif(a.backend_type, 'client backend'), a.state,
		           'open for ' || date_trunc('second', now() - a.xact_start)) || ')'
		FROM pg_locks l LEFT JOIN pg_stat_activity a ON a.pid = l.pid
		WHERE l.granted AND l.database = $1 AND l.pid IS DISTINCT FROM pg_backend_pid() AND (l.relation = $2::oid
		      OR l.relation = to_regclass('pgsketch.identities') AND l.mode = 'RowShareLock'
		      OR $2::oid = 0 AND l.relation IN (SELECT oid FROM pg_class WHERE relnamespace = to_regnamespace('pgsketch')))
		GROUP BY l.pid, a.usename, a.application_name, a.backend_type, a.state, a.xact_start
		ORDER BY bool_and(l.mode = 'AccessShareLock'), a.xact_start NULLS FIRST LIMIT 3`, r.db.OID, oid)
	if err != nil || len(holders) == 0 {
		return what + " is locked by other sessions"
	}
	return what + " is locked by " + strings.Join(holders, " and ")
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

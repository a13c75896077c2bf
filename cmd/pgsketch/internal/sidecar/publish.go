package sidecar

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
)

// The condition is asked again because init may have narrowed the set-up since we read it.
const (
	publishSQL = `
		SELECT pgsketch.publish($1::oid) FROM pg_catalog.pg_class
		WHERE oid = $1 AND (relreplident = 'd' OR pgsketch.obstacle(oid) IS NULL)
		  AND (EXISTS (SELECT FROM pgsketch.config WHERE (key, value) = ('all_tables', 'true'))
		       OR EXISTS (SELECT FROM pgsketch.followed WHERE relation::oid = ANY ($2::oid[] || $1::oid)))`
	widensSQL    = `SELECT EXISTS (SELECT FROM pgsketch.config WHERE (key, value) = ('replica_identity_full', 'true'))`
	unpublishSQL = `SELECT pgsketch.unpublish($1::oid)`
)

// publisher brings the publication into line with a catalog state. It never queues behind a long transaction.
// Behind short ones it makes a table's writers wait for a moment, so attempts grow rarer.
type publisher struct {
	conn     *pgx.Conn
	log      *slog.Logger
	failures map[uint32]*failure
}

type failure struct {
	backoff
	leaf    *catalog.Leaf
	at      time.Time
	forLock bool
}

func newPublisher(conn *pgx.Conn, log *slog.Logger) *publisher {
	return &publisher{conn: conn, log: log, failures: map[uint32]*failure{}}
}

// tend works for a fraction of a poll. It reports whether it changed the publication, and whether
// tables remain that only need more time.
func (p *publisher) tend(ctx context.Context, v *catalogState, hurried bool) (changed, pending bool, err error) {
	deadline := time.Now().Add(pollInterval / 4)
	remaining := map[uint32]*failure{}
	for _, leaves := range [][]*catalog.Leaf{v.toUnpublish, v.toPublish} {
		for _, leaf := range leaves {
			f := p.failures[leaf.OID]
			if f != nil && !f.forLock && f.leaf != leaf {
				f.at = time.Time{} // the catalog has changed, and perhaps the cause with it
			}
			if time.Now().Before(deadline) && f.due(hurried) {
				if f, err = p.attempt(ctx, leaf, f); err != nil {
					return false, false, err
				}
				changed = changed || f == nil
			} else if f == nil {
				pending = true
			}
			if f != nil {
				remaining[leaf.OID], pending = f, pending || f.forLock
			}
		}
	}
	p.failures = remaining
	return changed, pending, nil
}

func (f *failure) due(hurried bool) bool {
	return f == nil || time.Since(f.at) >= f.pause || hurried && f.forLock && time.Since(f.at) >= pollInterval
}

// attempt returns a nil failure for success, and an error only if the connection has failed.
func (p *publisher) attempt(ctx context.Context, leaf *catalog.Leaf, last *failure) (*failure, error) {
	verb := "publish"
	if leaf.Published {
		verb = "unpublish"
	}
	tag, err := p.change(ctx, leaf)
	switch {
	case err == nil && tag.RowsAffected() > 0:
		p.log.Info(verb+"ed a table", "table", leaf.String())
		return nil, nil
	case p.conn.IsClosed():
		return nil, fmt.Errorf("%s %s: %w", verb, leaf, err)
	case last == nil:
		last = &failure{}
		if err != nil {
			p.log.Warn("cannot "+verb+" a table yet", "table", leaf.String(), "error", err, "held_by", p.holders(ctx, leaf))
		}
	}
	last.leaf, last.at, last.forLock = leaf, time.Now(), sqlstate.Is(err, sqlstate.LockNotAvailable, sqlstate.DeadlockDetected)
	if errors.Is(err, errTableBusy) {
		last.forLock = true
		last.next(pollInterval, 5*pollInterval) // looking holds nobody up
	} else {
		last.next(pollInterval, time.Minute)
	}
	return last, nil
}

var errTableBusy = errors.New("a long transaction is using it")

func (p *publisher) change(ctx context.Context, leaf *catalog.Leaf) (tag pgconn.CommandTag, err error) {
	statement, args, lock := publishSQL, []any{leaf.OID, leaf.Ancestors}, dbconn.AgainstWriters
	if leaf.Published {
		statement, args, lock = unpublishSQL, args[:1], dbconn.AgainstDDL
	} else if !leaf.FullIdentity {
		var widens bool
		if err := p.conn.QueryRow(ctx, widensSQL).Scan(&widens); err != nil {
			return tag, err
		} else if widens {
			lock = dbconn.AgainstAll
		}
	}
	if busy, err := dbconn.HeldLong(ctx, p.conn, leaf.OID, lock, dbconn.LockTimeout); err != nil || busy {
		return tag, cmp.Or(err, errTableBusy)
	}
	return p.conn.Exec(ctx, statement, args...)
}

// holders lists the processes that write to a table or alter it.
func (p *publisher) holders(ctx context.Context, leaf *catalog.Leaf) (pids []int32) {
	_ = p.conn.QueryRow(ctx, `
		SELECT array_agg(DISTINCT pid) FROM pg_catalog.pg_locks JOIN pg_catalog.pg_database d ON d.oid = database
		WHERE d.datname = current_database() AND relation = $1 AND granted AND pid IS NOT NULL
		  AND mode NOT IN ('AccessShareLock', 'RowShareLock')`, leaf.OID).Scan(&pids)
	return pids
}

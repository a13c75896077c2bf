// Package indexread reads the rows of a few values through the server's indexes, while a statement is planned.
//
// It is a guest there. It has one read-only connection, waits for no lock, reads only where an index serves, and
// keeps the server busy for a small share of the time. Whatever fails just leaves an estimate to the sample.
package indexread

import (
	"context"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	// Reading may take timeShare of the time in the long run, and burst at a stretch.
	timeShare = 0.1
	burst     = 10 * time.Second
	// maxQueueing is the longest wait for another request's read.
	maxQueueing = 20 * time.Millisecond
	// hangTime is when a server that has not kept to statement_timeout is given up on.
	hangTime = 10 * time.Second
	idleTime = time.Minute
	// refreshTime is how long a table's indexes are remembered, and how long it is left alone after a failure.
	refreshTime = 5 * time.Second
)

var settings = map[string]string{
	"default_transaction_read_only":   "on",
	"row_security":                    "off", // an error rather than a part of the rows
	"lock_timeout":                    "1ms",
	"statement_timeout":               "500ms",
	"max_parallel_workers_per_gather": "0",
	"enable_seqscan":                  "off",
	"enable_bitmapscan":               "off", // it finds all of a value's rows before it gives the first
}

// Reader is safe for concurrent use.
type Reader struct {
	config *pgx.ConnConfig
	log    *slog.Logger
	// turn holds the connection, or nil, while nobody uses it.
	turn chan *pgconn.PgConn
	idle *time.Timer

	mu     sync.Mutex
	tables map[uint32]*table
	// freeAt is when the reads so far will have been paid for at timeShare.
	freeAt time.Time
	stats  Stats
}

// Stats counts what a Reader has done.
type Stats struct {
	Reads, Rows, Failures uint64
	Time                  time.Duration
}

// New returns a reader, which connects when it is first needed.
func New(config *pgx.ConnConfig, log *slog.Logger) *Reader {
	r := &Reader{config: config.Copy(), log: log, turn: make(chan *pgconn.PgConn, 1), tables: map[uint32]*table{}}
	maps.Copy(r.config.RuntimeParams, settings)
	r.turn <- nil
	r.idle = time.AfterFunc(idleTime, r.Disconnect)
	return r
}

// Disconnect closes the connection, once the read in progress has ended.
func (r *Reader) Disconnect() {
	if conn := <-r.turn; conn != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		conn.Close(ctx)
	}
	r.turn <- nil
	r.mu.Lock()
	defer r.mu.Unlock()
	clear(r.tables)
}

// Stats returns the counts so far.
func (r *Reader) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.stats
}

// isSpent needs mu.
func (r *Reader) isSpent(now time.Time) bool {
	return r.freeAt.Sub(now) > time.Duration(float64(burst)/timeShare)
}

// use runs a query about a table, and reports whether it succeeded in time. If not, it may still be running: a cancel
// would cost the connection and put an error in the server's log. It may take half of what is left of ctx.
func (r *Reader) use(ctx context.Context, oid uint32, query func(context.Context, *pgconn.PgConn) error) bool {
	patience := hangTime
	if deadline, ok := ctx.Deadline(); ok {
		patience = min(patience, time.Until(deadline)/2)
	}
	var conn *pgconn.PgConn
	select {
	case conn = <-r.turn:
	case <-time.After(min(maxQueueing, patience)):
		return false
	}
	done := make(chan bool, 1)
	go func() {
		conn, err := r.run(conn, oid, query)
		r.turn <- conn
		done <- err == nil
	}()
	select {
	case ok := <-done:
		return ok
	case <-time.After(patience):
		return false
	}
}

// run returns the connection to use next time.
func (r *Reader) run(conn *pgconn.PgConn, oid uint32, query func(context.Context, *pgconn.PgConn) error) (_ *pgconn.PgConn, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), hangTime)
	defer cancel()
	began := time.Now()
	if conn == nil || conn.IsClosed() {
		conn, err = pgconn.ConnectConfig(ctx, &r.config.Config)
	}
	if err == nil {
		err = query(ctx, conn)
	}
	r.idle.Reset(idleTime)
	now := time.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.freeAt.Before(began) {
		r.freeAt = began
	}
	r.freeAt, r.stats.Time = r.freeAt.Add(time.Duration(float64(now.Sub(began))/timeShare)), r.stats.Time+now.Sub(began)
	if err != nil {
		r.log.Debug("cannot read through an index", "table_oid", oid, "error", err)
		r.tables[oid] = &table{readAt: now}
		r.stats.Failures++
	}
	return conn, err
}

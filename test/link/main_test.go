// Package link tests what lies between the planner hooks and the estimator, against a real server.
// Most tests script the sidecar, so that it can misbehave.
package link

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/protocol/server"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

const (
	join = "SELECT * FROM a JOIN b USING (k)"
	// scriptedRows is an estimate that the stock planner would not come to.
	scriptedRows = 4242
)

func TestMain(m *testing.M) {
	testbed.Main(m, cluster.Options{Settings: map[string]string{
		"max_connections":  "250",
		"pgsketch.guard":   "off",
		"pgsketch.timeout": "60s", // the tests of timeouts set their own
	}})
}

// newDB gives a database with two published tables, whose sidecar's socket is chosen.
func newDB(t *testing.T, clauses ...string) *testbed.DB {
	return setUp(testbed.New(t, clauses...))
}

func setUp(db *testbed.DB) *testbed.DB {
	db.Exec(`
		CREATE EXTENSION pgsketch;
		CREATE PUBLICATION pgsketch;
		CREATE TABLE a (id int PRIMARY KEY, k int, note text);
		CREATE TABLE b (id int PRIMARY KEY, k int);
		INSERT INTO a SELECT i, i % 10 FROM generate_series(1, 100) i;
		INSERT INTO b SELECT id, k FROM a;
		ANALYZE a, b;
		SELECT pgsketch.publish('a'), pgsketch.publish('b')`)
	configure(db, "socket", socketPath(db))
	return db
}

func socketPath(db *testbed.DB) string {
	return filepath.Join(db.Cluster.SocketDir(), fmt.Sprint("sidecar", db.Int("SELECT oid::int8 FROM pg_database WHERE datname = current_database()")))
}

func configure(db *testbed.DB, key, value string) {
	db.Exec("INSERT INTO pgsketch.config VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = $2", key, value)
}

var roles atomic.Int32

// newRole gives a session of a role without privileges, and the role's name.
func newRole(db *testbed.DB) (*testbed.DB, string) {
	name := fmt.Sprint("role", roles.Add(1))
	db.Exec("CREATE ROLE " + name + " LOGIN")
	return db.As(name), name
}

// scripted is the real server with a handler of the test's.
type scripted struct {
	*server.Server
	stop     func()
	requests atomic.Int64
	last     atomic.Pointer[wire.Request]
}

func serve(t *testing.T, db *testbed.DB, cfg server.Config, handle server.Handler) *scripted {
	t.Helper()
	cfg.Logger = slog.New(slog.DiscardHandler)
	listening, err := server.Listen(t.Context(), db.Conn, cfg)
	testbed.Must(t, err)
	testbed.Must(t, listening.Announce(t.Context(), db.Conn))

	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	s := &scripted{Server: listening, stop: sync.OnceFunc(func() { cancel(); testbed.Must(t, <-done) })}
	t.Cleanup(s.stop)
	go func() {
		done <- listening.Serve(ctx, func(ctx context.Context, r *wire.Request) *wire.Response {
			s.requests.Add(1)
			s.last.Store(r)
			return handle(ctx, r)
		})
	}()
	return s
}

// estimate says that the join of all the problem's relations has so many rows.
func estimate(r *wire.Request, rows float64) *wire.Response {
	if r.Problem == nil {
		return &wire.Response{Status: &wire.Status{Streaming: true, Settled: true}}
	}
	n := len(r.Problem.Relations)
	e := &wire.Estimates{Relations: make([]wire.RelationAnswer, n), Groups: make([]float64, len(r.Problem.Groups))}
	for i := range n {
		e.Relations[i].TotalRows = 100
		e.Plans = append(e.Plans, wire.Plan{Relations: 1 << i, Rows: 100, Low: 100, High: 100, Source: wire.Exact})
	}
	e.Plans = append(e.Plans, wire.Plan{Relations: 1<<n - 1, Rows: rows, Low: rows, High: rows, Source: wire.Exact})
	return &wire.Response{Estimates: e, AppliedLSN: math.MaxUint64}
}

func healthy(_ context.Context, r *wire.Request) *wire.Response { return estimate(r, scriptedRows) }

func wantScripted(t *testing.T, db *testbed.DB) {
	t.Helper()
	if rows := db.Estimate(join); rows != scriptedRows {
		t.Fatalf("the estimate is %v, not the sidecar's: %s", rows, reasons(db, join))
	}
}

func wantStock(t *testing.T, db *testbed.DB) {
	t.Helper()
	if rows, stock := db.Estimate(join), db.StockEstimate(join); rows != stock {
		t.Fatalf("the estimate is %v, not the stock %v", rows, stock)
	}
}

func reasons(db *testbed.DB, query string) string {
	return db.Text("SELECT coalesce(string_agg(DISTINCT reason, '; '), '') FROM pgsketch.explain($1)", query)
}

func wantText(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("got %q, want %q in it", got, want)
	}
}

func wantError(t *testing.T, db *testbed.DB, sql, want string) {
	t.Helper()
	if err := db.Error(sql); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got error %v, want %q", sql, err, want)
	}
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

package testbed

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
)

// DB is one session in a test's database.
type DB struct {
	Cluster *cluster.Cluster
	Name    string
	DSN     string
	// Conn is replaced by the next helper that finds it closed.
	Conn *pgx.Conn

	t testing.TB
}

var databases atomic.Int64

// New creates an empty database in the shared cluster. The clauses are those of CREATE DATABASE.
func New(t testing.TB, clauses ...string) *DB {
	t.Helper()
	return NewOn(t, Cluster(t), clauses...)
}

// NewOn is New in a given cluster.
func NewOn(t testing.TB, c *cluster.Cluster, clauses ...string) *DB {
	t.Helper()
	name := fmt.Sprintf("test%d", databases.Add(1))
	Must(t, c.CreateDatabase(t.Context(), name, clauses...))
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the server's log ends:\n%s", lastLines(c.Log(), 30))
		}
		dropSlots(c, name)
	})
	return Open(t, c, name)
}

// dropSlots frees a finished test's slots for later tests. The test may have stopped the server.
func dropSlots(c *cluster.Cluster, database string) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if conn, err := c.Connect(ctx, "postgres"); err == nil {
		_, _ = conn.Exec(ctx, "SELECT pg_terminate_backend(active_pid, 5000) FROM pg_replication_slots WHERE database = $1", database)
		_, _ = conn.Exec(ctx, "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE database = $1", database)
		conn.Close(ctx)
	}
}

// Open connects to a database that exists, as on a standby.
func Open(t testing.TB, c *cluster.Cluster, name string) *DB {
	t.Helper()
	return (&DB{Cluster: c, Name: name, DSN: c.DSN(name), t: t}).Session()
}

// Session opens another connection to the same database, as the same role.
func (db *DB) Session() *DB {
	db.t.Helper()
	return db.session(db.DSN)
}

// As opens a connection as another role. The commands run from it connect as that role too.
func (db *DB) As(role string) *DB {
	db.t.Helper()
	return db.session(db.DSN + " user=" + role)
}

func (db *DB) session(dsn string) *DB {
	db.t.Helper()
	other := &DB{Cluster: db.Cluster, Name: db.Name, DSN: dsn, t: db.t}
	other.Reconnect()
	db.t.Cleanup(func() { other.Conn.Close(context.Background()) })
	return other
}

// Reconnect replaces the connection, as after a restart of the server.
func (db *DB) Reconnect() {
	db.t.Helper()
	if db.Conn != nil {
		db.Conn.Close(db.t.Context())
	}
	config, err := pgx.ParseConfig(db.DSN)
	Must(db.t, err)
	// No statement is cached, so each is planned afresh and survives DDL.
	config.DefaultQueryExecMode = pgx.QueryExecModeDescribeExec
	conn, err := pgx.ConnectConfig(db.t.Context(), config)
	Must(db.t, err)
	db.Conn = conn
}

func (db *DB) conn() *pgx.Conn {
	db.t.Helper()
	if db.Conn.IsClosed() {
		db.Reconnect()
	}
	return db.Conn
}

// Error runs SQL and returns its error. Without arguments it may be several statements.
func (db *DB) Error(sql string, args ...any) error {
	db.t.Helper()
	_, err := db.conn().Exec(db.t.Context(), sql, args...)
	return err
}

// Exec runs SQL that must succeed.
func (db *DB) Exec(sql string, args ...any) {
	db.t.Helper()
	if err := db.Error(sql, args...); err != nil {
		db.t.Fatalf("%s: %v", sql, err)
	}
}

// Column returns the values of a query with one column.
func Column[T any](db *DB, sql string, args ...any) []T {
	db.t.Helper()
	rows, _ := db.conn().Query(db.t.Context(), sql, args...)
	values, err := pgx.CollectRows(rows, pgx.RowTo[T])
	if err != nil {
		db.t.Fatalf("%s: %v", sql, err)
	}
	return values
}

// Value returns the one value of a query.
func Value[T any](db *DB, sql string, args ...any) T {
	db.t.Helper()
	values := Column[T](db, sql, args...)
	if len(values) != 1 {
		db.t.Fatalf("%s: %d rows, want 1", sql, len(values))
	}
	return values[0]
}

// Int is Value for an integer.
func (db *DB) Int(sql string, args ...any) int64 {
	db.t.Helper()
	return Value[int64](db, sql, args...)
}

// Float is Value for any number.
func (db *DB) Float(sql string, args ...any) float64 {
	db.t.Helper()
	return Value[float64](db, sql, args...)
}

// Bool is Value for a boolean.
func (db *DB) Bool(sql string, args ...any) bool {
	db.t.Helper()
	return Value[bool](db, sql, args...)
}

// Text is Value for text.
func (db *DB) Text(sql string, args ...any) string {
	db.t.Helper()
	return Value[string](db, sql, args...)
}

// Texts is Column for text.
func (db *DB) Texts(sql string, args ...any) []string {
	db.t.Helper()
	return Column[string](db, sql, args...)
}

// Estimate returns the row count at the top of plain EXPLAIN. For a join's size ask for SELECT *.
func (db *DB) Estimate(query string) float64 {
	db.t.Helper()
	var plans []struct {
		Plan struct {
			Rows float64 `json:"Plan Rows"`
		}
	}
	Must(db.t, json.Unmarshal([]byte(db.Text("EXPLAIN (FORMAT JSON) "+query)), &plans))
	return plans[0].Plan.Rows
}

// StockEstimate is Estimate with pgsketch turned off.
func (db *DB) StockEstimate(query string) float64 {
	db.t.Helper()
	defer db.Exec("SELECT set_config('pgsketch.mode', $1, false)", db.Text("SHOW pgsketch.mode"))
	db.Exec("SET pgsketch.mode = off")
	return db.Estimate(query)
}

func lastLines(text string, n int) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "\n")
}

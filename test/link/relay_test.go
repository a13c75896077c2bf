package link

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/server"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func oid(db *testbed.DB, table string) uint32 {
	return uint32(db.Int("SELECT $1::text::regclass::oid::int8", table))
}

// rows prints the result of a query on one line.
func rows(db *testbed.DB, query string) string {
	return db.Text("SELECT coalesce(string_agg(r::text, ' '), '') FROM (" + query + ") r")
}

func always(response *wire.Response) server.Handler {
	return func(context.Context, *wire.Request) *wire.Response { return response }
}

func TestWithoutASidecar(t *testing.T) {
	db := newDB(t)
	wantEqual(t, "status", rows(db, "SELECT relation, state FROM pgsketch.status ORDER BY 1"), "(a,offline) (b,offline)")
	wantEqual(t, "sidecar", rows(db, "SELECT running, streaming, lag, detail ~ 'not running' FROM pgsketch.sidecar()"), "(f,f,,t)")
	wantEqual(t, "sync", db.Bool("SELECT pgsketch.sync('100 ms')"), false)
	wantError(t, db, "SELECT pgsketch.verify()", "not running")
	wantError(t, db, "SELECT pgsketch.n_distinct('a', 'k')", "not running")

	waiter, synced := db.Session(), make(chan bool)
	go func() { synced <- waiter.Bool("SELECT pgsketch.sync('1 hour')") }()
	serve(t, db, server.Config{}, healthy)
	wantEqual(t, "sync once it is up", <-synced, true)
}

func TestStatusAndVerify(t *testing.T) {
	db := newDB(t)
	serve(t, db, server.Config{}, always(&wire.Response{
		Status: &wire.Status{
			Version: "9", Streaming: true, Lag: 1500 * time.Millisecond, AppliedLSN: 1<<32 | 2, MemoryUsed: 3, MemoryLimit: 4,
			Tables: []wire.TableStatus{
				{OID: oid(db, "a"), State: "ready", Kept: "whole", Rows: 5, KeptRows: 6, Sketches: 7, Memory: 8, Drift: 0.5},
				{OID: oid(db, "b"), State: "stale", Detail: "why"},
				{OID: 1, State: "ready"}, // dropped since
			},
		},
		Verdicts: []wire.Verdict{{OID: oid(db, "a"), Equal: true}, {OID: oid(db, "b"), Detail: "differs"}},
	}))
	wantEqual(t, "status", rows(db, "TABLE pgsketch.status"), "(a,ready,,whole,5,6,7,8,0.5) (b,stale,why,,0,0,0,0,0)")
	wantEqual(t, "sidecar", rows(db, "SELECT running, version, lag, applied_lsn = '1/2', memory_used, memory_limit FROM pgsketch.sidecar()"),
		"(t,9,00:00:01.5,t,3,4)")
	wantEqual(t, "sync while unsettled", db.Bool("SELECT pgsketch.sync('0')"), false)
	wantEqual(t, "verify", rows(db, "SELECT * FROM pgsketch.verify()"), "(a,t,) (b,f,differs)")
	wantError(t, db, "DELETE FROM a; SELECT pgsketch.verify()", "has written")

	user, name := newRole(db)
	wantError(t, user, "SELECT pgsketch.verify()", "permission denied")
	for _, step := range [][2]string{
		{"GRANT USAGE ON SCHEMA public TO " + name, ""},
		{"GRANT SELECT ON a TO " + name, "(a)"},
		{"ALTER TABLE a ENABLE ROW LEVEL SECURITY", ""},
		{"GRANT pg_monitor TO " + name, "(a) (b)"},
	} {
		db.Exec(step[0])
		wantEqual(t, "status after "+step[0], rows(user, "SELECT relation FROM pgsketch.status"), step[1])
	}
}

func TestColumnValuesPrintAsTheirTypeDoes(t *testing.T) {
	db := newDB(t, "ENCODING 'LATIN1'")
	db.Exec("SET client_encoding = 'UTF8'")
	db.Exec(`CREATE DOMAIN price AS numeric(6, 2);
		CREATE TABLE t (i int8, "Día" date, p price, s varchar, j jsonb)`)
	values := map[catalog.Type][]byte{
		catalog.Int8:    testbed.Value[[]byte](db, "SELECT int8send(-7)"),
		catalog.Date:    testbed.Value[[]byte](db, "SELECT date_send('2024-02-29')"),
		catalog.Decimal: testbed.Value[[]byte](db, "SELECT numeric_send(1.5)"),
		catalog.Text:    []byte("caf\xe9"),
	}
	s := serve(t, db, server.Config{}, func(_ context.Context, r *wire.Request) *wire.Response {
		kind := r.Column.Relation.Types[0]
		return &wire.Response{Column: []wire.ValueCount{{Value: wire.Const{Type: kind, Data: values[kind]}, Count: 2.9}}}
	})
	for column, want := range map[string]string{"i": "-7", "Día": "2024-02-29", "p": "1.50", "s": "café"} {
		wantEqual(t, column, rows(db, fmt.Sprintf("SELECT * FROM pgsketch.top_values('t', '%s', 5, 'staying')", column)), "("+want+",3)")
		q := s.last.Load().Column
		wantEqual(t, "question", fmt.Sprint(q.Question, q.K), fmt.Sprint(wire.TopStaying, 5))
	}
	wantEqual(t, "n_distinct", db.Int("SELECT pgsketch.n_distinct('t', 'i')"), 3)
	wantEqual(t, "quantile", db.Text("SELECT pgsketch.quantile('t', 'i', 0.25)"), "-7")
	wantEqual(t, "fraction", s.last.Load().Column.Fraction, 0.25)

	for call, want := range map[string]string{
		"n_distinct('t', 'j')":               "type jsonb",
		"n_distinct('t', 'missing')":         "no column",
		"n_distinct('t', 'ctid')":            "no column",
		"n_distinct('pgsketch.status', 'x')": "not a table",
		"quantile('t', 'i', 'NaN')":          "between 0 and 1",
		"top_values('t', 'i', 0)":            "between 1 and",
		"top_values('t', 'i', 1, 'warm')":    "unknown kind",
	} {
		wantError(t, db, "SELECT pgsketch."+call, want)
	}
}

func TestColumnAnswersNeedEveryRow(t *testing.T) {
	db := newDB(t)
	db.Exec(`CREATE TABLE p (k int, secret int) PARTITION BY LIST (k);
		CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);
		CREATE TABLE p2 (secret int, k int); ALTER TABLE p ATTACH PARTITION p2 DEFAULT`)
	s := serve(t, db, server.Config{}, always(&wire.Response{Column: []wire.ValueCount{{Count: 1}}}))
	user, name := newRole(db)
	wantError(t, user, "SELECT pgsketch.n_distinct('p', 'k')", "permission denied")

	db.Exec("GRANT SELECT (k) ON p TO " + name)
	wantEqual(t, "n_distinct", user.Int("SELECT pgsketch.n_distinct('p', 'k')"), 1)
	leaves := s.last.Load().Column.Relation.Leaves
	wantEqual(t, "leaves", fmt.Sprint(leaves), fmt.Sprintf("[{%d %[1]d [1]} {%d %[2]d [2]}]", oid(db, "p1"), oid(db, "p2")))
	for _, call := range []string{
		"n_distinct('p1', 'k')", "top_values('p', 'secret')", "quantile('p', 'secret', 0.5)", "top_values('p', 'k', 1, 'partners')",
	} {
		wantError(t, user, "SELECT pgsketch."+call, "permission denied")
	}

	db.Exec("ALTER TABLE p ENABLE ROW LEVEL SECURITY")
	wantError(t, user, "SELECT pgsketch.n_distinct('p', 'k')", "permission denied")
	wantError(t, user, "SET row_security = off; SELECT pgsketch.n_distinct('p', 'k')", "")
	wantEqual(t, "requests", s.requests.Load(), 1)
}

func TestTrack(t *testing.T) {
	db := newDB(t)
	user, name := newRole(db)
	other, otherName := newRole(db)
	wantError(t, user, "SELECT pgsketch.track('"+join+"')", "permission denied")

	db.Exec("GRANT SELECT ON a, b TO " + name)
	for range 2 {
		wantEqual(t, "problems", user.Int("SELECT pgsketch.track($1)", join), 1)
	}
	wantEqual(t, "tracked", rows(db, "SELECT owner, tables FROM pgsketch.tracked"), "("+name+`,"{a,b}")`)
	problem, err := wire.DecodeProblem(testbed.Value[[]byte](db, "SELECT problem FROM pgsketch.tracked"))
	testbed.Must(t, err)
	wantEqual(t, "classes", fmt.Sprint(problem.Classes), "[[{0 0} {1 0}]]")

	wantEqual(t, "seen by another", other.Int("SELECT count(*) FROM pgsketch.tracked"), 0)
	db.Exec("SELECT pgsketch.grant_sidecar('" + otherName + "')")
	wantEqual(t, "seen by the sidecar", other.Int("SELECT count(*) FROM pgsketch.tracked"), 1)
	wantEqual(t, "untracked by another", other.Bool("SELECT pgsketch.untrack($1)", join), false)
	wantEqual(t, "untracked", user.Bool("SELECT pgsketch.untrack($1)", join), true)

	wantError(t, user, "SELECT pgsketch.track('"+join+"'::text || ' --' || repeat('x', 16 << 20))", "at most")
	wantError(t, user, "SELECT pgsketch.store_tracked('', '"+otherName+"', '{}')", "permission denied")
	wantError(t, user, "BEGIN; LOCK pgsketch.tracked", "permission denied")
}

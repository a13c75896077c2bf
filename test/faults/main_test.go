package faults

import (
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestMain(m *testing.M) {
	testbed.Main(m, cluster.Options{Settings: map[string]string{"max_wal_senders": "40", "max_replication_slots": "40"}})
}

// shop has a join that stock PostgreSQL, which has no statistics for it, gets wrong.
const (
	shop = `
		CREATE TABLE users (id int PRIMARY KEY, region int) WITH (autovacuum_enabled = off);
		CREATE TABLE orders (id serial PRIMARY KEY, user_id int, amount int) WITH (autovacuum_enabled = off);
		INSERT INTO users SELECT i, i % 5 FROM generate_series(1, 100) i;
		INSERT INTO orders (user_id, amount) SELECT i % 7 + 1, i FROM generate_series(1, 1000) i`
	shopJoin  = "SELECT * FROM users u JOIN orders o ON o.user_id = u.id WHERE u.region = 1"
	moreOrder = "INSERT INTO orders (user_id, amount) SELECT 1, i FROM generate_series(1, 50) i"
)

const alwaysAsk = "SET pgsketch.timeout = '20s'; SET pgsketch.guard = off"

// rig is a database with a sidecar.
type rig struct {
	*testbed.DB
	t       *testing.T
	sidecar *testbed.Sidecar
}

// prepare runs init, and leaves the sidecar to be started.
func prepare(t *testing.T, db *testbed.DB, schema string, initFlags ...string) *rig {
	t.Helper()
	db.Exec(schema)
	db.Init(initFlags...)
	db.Exec(alwaysAsk)
	return &rig{DB: db, t: t, sidecar: db.Sidecar()}
}

func start(t *testing.T, db *testbed.DB, schema string, initFlags ...string) *rig {
	t.Helper()
	r := prepare(t, db, schema, initFlags...)
	r.sidecar.Start()
	r.sync()
	return r
}

// ownServer is for a test that stops or reconfigures its server.
func ownServer(t *testing.T) *testbed.DB {
	return testbed.NewOn(t, testbed.StartCluster(t, cluster.Options{}))
}

func (r *rig) reconnect() {
	r.Reconnect()
	r.Exec(alwaysAsk)
}

func (r *rig) sync() {
	r.t.Helper()
	if !r.Bool("SELECT pgsketch.sync($1)", testbed.Patience) {
		r.t.Fatalf("the sidecar did not settle: %s", r.Texts("SELECT s::text FROM pgsketch.status s UNION ALL SELECT pgsketch.sidecar()::text"))
	}
}

// state returns a table's state and detail.
func (r *rig) state(table string) string {
	r.t.Helper()
	return strings.Join(r.Texts("SELECT concat_ws(': ', state, nullif(detail, '')) FROM pgsketch.status WHERE relation = $1::text::regclass", table), "")
}

func (r *rig) expectState(table, want string) {
	r.t.Helper()
	r.sync()
	if !strings.Contains(r.state(table), want) {
		r.t.Fatalf("%s is %q, want %q", table, r.state(table), want)
	}
}

func (r *rig) verify() {
	r.t.Helper()
	r.sync() // which, unlike verify, waits for a sidecar that is starting
	if wrong := r.Texts("SELECT concat(relation, ': ', detail) FROM pgsketch.verify() WHERE NOT equal"); len(wrong) > 0 {
		r.t.Fatalf("verify: %q", wrong)
	}
}

// expectRight checks that the sidecar agrees with a fresh scan and, apart from that, with the server's counts.
func (r *rig) expectRight(joins ...string) {
	r.t.Helper()
	r.verify()
	for _, table := range r.Texts("SELECT relation::text FROM pgsketch.status WHERE state <> 'skipped'") {
		got := r.Int("SELECT rows FROM pgsketch.status WHERE relation = $1::text::regclass", table)
		if want := r.Int("SELECT count(*) FROM ONLY " + table); got != want {
			r.t.Fatalf("%s is %s with %d rows, want %d", table, r.state(table), got, want)
		}
	}
	for _, join := range joins {
		want := max(1, r.Float("SELECT count(*) FROM ("+join+") q"))
		if got := r.Estimate(join); got != want {
			r.t.Fatalf("%s: estimated %v rows of %v\n%s", join, got, want, r.Texts("SELECT e::text FROM pgsketch.explain($1) e", join))
		}
		r.sync() // the join may have been new to the sidecar
	}
}

func (r *rig) expectStockPlan(join string) {
	r.t.Helper()
	if got, stock := r.Estimate(join), r.StockEstimate(join); got != stock {
		r.t.Fatalf("estimated %v rows, where stock PostgreSQL says %v", got, stock)
	}
}

func (r *rig) logged(text string) int { return strings.Count(r.sidecar.Log(), text) }

func (r *rig) awaitLog(text string) {
	r.t.Helper()
	testbed.Eventually(r.t, "the log says "+text, func() bool { return r.logged(text) > 0 })
}

// expectNoRescan checks that nothing is built while work runs, or for what it does.
func (r *rig) expectNoRescan(work func()) {
	r.t.Helper()
	r.sync()
	before := r.logged("table built")
	work()
	r.sync()
	if before == 0 || r.logged("table built") != before {
		r.t.Fatalf("%d tables had been built, and now %d", before, r.logged("table built"))
	}
}

const ourSlot = " FROM pg_replication_slots WHERE database = current_database() AND NOT temporary"

func (r *rig) awaitFreeSlot() {
	r.t.Helper()
	testbed.Eventually(r.t, "the slot is free", func() bool { return !r.Bool("SELECT active" + ourSlot) })
}

// awaitAcknowledgement waits for the slot to pass the present end of the WAL.
func (r *rig) awaitAcknowledgement() {
	r.t.Helper()
	end := r.Text("SELECT pg_logical_emit_message(true, 'test', '')::text")
	testbed.Eventually(r.t, "the slot passes "+end, func() bool { return r.Bool("SELECT confirmed_flush_lsn >= $1::text::pg_lsn"+ourSlot, end) })
}

func (r *rig) expectCheckSays(words ...string) {
	r.t.Helper()
	result := r.Try("check")
	for _, word := range words {
		if !strings.Contains(result.Stdout, word) {
			r.t.Errorf("check does not say %q: %s", word, result)
		}
	}
}

func (r *rig) configure(setting, value string) {
	r.t.Helper()
	r.Exec("ALTER SYSTEM SET " + setting + " = '" + value + "'")
	r.Exec("SELECT pg_reload_conf()")
	testbed.Eventually(r.t, setting+" changes", func() bool { return r.Text("SHOW "+setting) == value })
}

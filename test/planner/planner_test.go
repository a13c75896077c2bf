// Package planner tests the extension's planner hooks against a real server and sidecar.
package planner

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// patient keeps a busy machine from turning estimates into timeouts, and plans from changing by themselves.
var patient = map[string]string{
	"pgsketch.timeout": "60s", "pgsketch.max_lag": "10min", "pgsketch.guard": "off", "autovacuum": "off", "jit": "off",
}

func TestMain(m *testing.M) { testbed.Main(m, cluster.Options{Settings: patient}) }

// skewed is a schema on which stock PostgreSQL is far off for skewedJoin.
const (
	skewed = `
		CREATE TABLE shop (id int PRIMARY KEY, big bool, secret int);
		CREATE TABLE sale (id int PRIMARY KEY, shop_id int, amount int);
		INSERT INTO shop SELECT i, i <= 5, i FROM generate_series(1, 1000) i;
		INSERT INTO sale SELECT i, CASE WHEN i <= 9000 THEN 1 + i % 5 ELSE 6 + i % 995 END, i % 100 FROM generate_series(1, 10000) i;
		ANALYZE shop, sale;`
	skewedJoin = "SELECT 1 FROM shop s JOIN sale x ON x.shop_id = s.id WHERE s.big"
	skewedRows = 9000
)

// follow starts a sidecar for the database's tables and waits for it.
func follow(db *testbed.DB, initFlags ...string) *testbed.Sidecar {
	db.Init(initFlags...)
	sidecar := db.Run()
	db.Wait()
	return sidecar
}

// load runs a file of SQL and returns its text.
func load(t *testing.T, db *testbed.DB, path string) string {
	t.Helper()
	script, err := os.ReadFile(path)
	testbed.Must(t, err)
	db.Exec(string(script))
	return string(script)
}

// subplan is a row of pgsketch.explain.
type subplan struct {
	Relations           string
	StockRows, TrueRows *float64
	Rows                float64
	Source, Reason      string
}

func (s subplan) String() string {
	return fmt.Sprintf("{%s: %.0f rows from %s; %s}", s.Relations, s.Rows, s.Source, s.Reason)
}

func explain(t *testing.T, db *testbed.DB, query string, analyze bool) []subplan {
	t.Helper()
	rows, _ := db.Conn.Query(t.Context(), `SELECT relations, stock_rows, true_rows, rows, source, coalesce(reason, '')
		FROM pgsketch.explain($1, $2)`, query, analyze)
	subplans, err := pgx.CollectRows(rows, pgx.RowToStructByPos[subplan])
	if err != nil {
		t.Fatalf("explain %s: %v", query, err)
	}
	return subplans
}

// top is the last row of pgsketch.explain, which for a query of one level is its whole join.
func top(t *testing.T, db *testbed.DB, query string) subplan {
	t.Helper()
	subplans := explain(t, db, query, false)
	return subplans[len(subplans)-1]
}

func count(db *testbed.DB, query string) float64 {
	return db.Float("SELECT count(*) FROM (" + query + ") counted")
}

func planOf(db *testbed.DB, query string) string {
	return strings.Join(db.Texts("EXPLAIN "+query), "\n")
}

func stockPlanOf(db *testbed.DB, query string) string {
	db.Exec("SET pgsketch.mode = off")
	defer db.Exec("RESET pgsketch.mode")
	return planOf(db, query)
}

func qError(estimate, truth float64) float64 {
	estimate, truth = max(estimate, 1), max(truth, 1)
	return max(estimate/truth, truth/estimate)
}

// wantWithin checks the top of plain EXPLAIN against the true count.
func wantWithin(t *testing.T, db *testbed.DB, factor float64, query string) {
	t.Helper()
	if estimate, truth := db.Estimate(query), count(db, query); qError(estimate, truth) > factor {
		t.Errorf("%s\nestimate %.0f, true count %.0f: %v", query, estimate, truth, explain(t, db, query, false))
	}
}

func wantRows(t *testing.T, db *testbed.DB, query string, want float64) {
	t.Helper()
	if got := db.Estimate(query); got != want {
		t.Errorf("%s\nestimate %.0f, want %.0f", query, got, want)
	}
}

// wantReason checks that the whole join has no estimate of the sidecar's, and why.
func wantReason(t *testing.T, db *testbed.DB, query, reason string) {
	t.Helper()
	if got := top(t, db, query); got.Reason == "" || !strings.Contains(got.Reason, reason) {
		t.Errorf("%s\ngot %v, want the reason %q", query, got, reason)
	}
}

func wantStockPlan(t *testing.T, db *testbed.DB, query string) {
	t.Helper()
	if got, want := planOf(db, query), stockPlanOf(db, query); got != want {
		t.Errorf("%s\nplan:\n%s\nstock plan:\n%s", query, got, want)
	}
}

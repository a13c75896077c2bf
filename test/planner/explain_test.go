package planner

import (
	"maps"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestExplain(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed)
	follow(db)

	for _, query := range []string{
		skewedJoin,
		"SELECT 1 FROM shop s JOIN sale x ON x.shop_id = s.id JOIN shop r ON r.id = x.amount WHERE s.big",
		"SELECT x.id FROM shop s LEFT JOIN sale x ON x.shop_id = s.id AND x.amount < 3",
		"SELECT 1 FROM shop s FULL JOIN sale x ON x.amount = s.id",
		"SELECT 1 FROM shop s WHERE EXISTS (SELECT FROM sale x JOIN shop r ON r.id = x.amount WHERE x.shop_id = s.id AND r.big)",
		"SELECT 1 FROM shop s WHERE NOT EXISTS (SELECT FROM sale x WHERE x.shop_id = s.id AND x.amount = 7)",
	} {
		subplans := explain(t, db, query, true)
		for _, s := range subplans {
			if s.TrueRows == nil || s.Rows != *s.TrueRows || s.Source != "exact" {
				t.Fatalf("%s\n%v is not its true count", query, s)
			}
		}
		whole := subplans[len(subplans)-1]
		if stock, truth := db.StockEstimate(query), count(db, query); *whole.StockRows != stock || *whole.TrueRows != truth {
			t.Errorf("%s\nstock_rows %.0f, want %.0f; true_rows %.0f, want %.0f", query, *whole.StockRows, stock, *whole.TrueRows, truth)
		}
	}

	explain(t, db, "DELETE FROM sale x USING shop s WHERE s.id = x.shop_id", true)
	wantWithin(t, db, 1, skewedJoin)
	if count(db, skewedJoin) != skewedRows {
		t.Error("explain ran its statement")
	}
	if plan := planOf(db, "(VERBOSE) "+skewedJoin); !strings.HasSuffix(plan, "Rows Estimated by pgsketch: s x") {
		t.Errorf("EXPLAIN VERBOSE has no mark:\n%s", plan)
	}
}

func startWith(t *testing.T, settings map[string]string) *testbed.DB {
	t.Helper()
	maps.Copy(settings, patient)
	db := testbed.NewOn(t, testbed.StartCluster(t, cluster.Options{Settings: settings}))
	db.Exec(skewed)
	follow(db)
	return db
}

// The library is loaded per session here, which is the harder case for shared memory.
func TestObserve(t *testing.T) {
	t.Parallel()
	db := startWith(t, map[string]string{"shared_preload_libraries": "", "session_preload_libraries": "pgsketch"})
	db.Exec("CREATE ROLE analyst LOGIN; CREATE ROLE other LOGIN; GRANT SELECT ON shop, sale TO analyst, other")
	analyst, other := db.As("analyst"), db.As("other")
	listed := func(db *testbed.DB) int64 { return db.Int("SELECT count(*) FROM pgsketch.misestimates") }

	analyst.Exec("SET pgsketch.mode = observe")
	if got, want := planOf(analyst, "(VERBOSE) "+skewedJoin), stockPlanOf(db, "(VERBOSE) "+skewedJoin); got != want {
		t.Errorf("observe changed the plan:\n%s", got)
	}
	analyst.Exec("SELECT 1; " + skewedJoin + "; SELECT 2")
	analyst.Exec("SELECT 1 FROM shop JOIN sale USING (id)")
	if got := top(t, analyst, skewedJoin); got.Rows != skewedRows {
		t.Errorf("explain in observe mode: %v", got)
	}

	if !db.Bool(`SELECT relations = 's x' AND tables = '{shop,sale}' AND stock_rows = $1 AND rows = $2 AND calls = 2
		AND role = 'analyst'::regrole AND query = $3 FROM pgsketch.misestimates`, db.StockEstimate(skewedJoin), skewedRows, skewedJoin) {
		t.Errorf("recorded %s", db.Text("SELECT m::text FROM pgsketch.misestimates m"))
	}

	other.Exec("SELECT pgsketch.reset_misestimates()")
	if listed(other) != 0 || listed(analyst) != 1 {
		t.Error("a role can see or reset another's queries")
	}
	db.Exec("REVOKE SELECT ON sale FROM analyst")
	if listed(analyst) != 0 {
		t.Error("a role sees figures for a table that it can no longer read")
	}
	db.Exec("SELECT pgsketch.reset_misestimates()")
	if listed(db) != 0 {
		t.Error("the reset left entries")
	}
}

func TestBesideOtherExtensions(t *testing.T) {
	for _, libraries := range []string{"pg_stat_statements,auto_explain,pgsketch", "pgsketch,auto_explain,pg_stat_statements"} {
		t.Run(libraries, func(t *testing.T) {
			t.Parallel()
			db := startWith(t, map[string]string{"shared_preload_libraries": libraries, "pg_stat_statements.track_planning": "on"})
			db.Exec("CREATE EXTENSION pg_stat_statements; SET auto_explain.log_min_duration = 0")
			db.Exec(skewedJoin)
			if !strings.Contains(db.Cluster.Log(), "rows=9000 ") {
				t.Error("auto_explain did not log our estimate")
			}
			if plans := db.Int("SELECT plans FROM pg_stat_statements WHERE query LIKE 'SELECT $1 FROM shop s%'"); plans != 1 {
				t.Errorf("pg_stat_statements counted %d plans", plans)
			}
			if got := top(t, db, skewedJoin); got.Rows != skewedRows {
				t.Errorf("explain: %v", got)
			}
		})
	}
}

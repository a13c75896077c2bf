package planner

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// probedJoin has skewedRows too, through a filter that the sidecar is not sent.
const probedJoin = "SELECT 1 FROM shop s JOIN sale x ON x.shop_id = s.id WHERE abs(s.secret) <= 5"

func TestProbes(t *testing.T) {
	text, err := os.ReadFile("testdata/probes/queries.sql")
	testbed.Must(t, err)
	for _, kept := range []string{"4M", "1000"} {
		t.Run(kept+" rows kept", func(t *testing.T) {
			t.Parallel()
			db := testbed.New(t)
			load(t, db, "testdata/probes/schema.sql")
			db.Init()
			db.Run("--keep-rows", kept)
			db.Wait()
			db.Exec("CREATE TEMP TABLE scratch AS SELECT id FROM station WHERE id < 5")

			for line := range strings.Lines(string(text)) {
				if line == "\n" || strings.HasPrefix(line, "--") {
					continue
				}
				query := strings.Replace(line, "$", "SELECT 1 FROM station s JOIN trip t ON t.station_id = s.id", 1)
				if stock, truth := db.StockEstimate(query), count(db, query); qError(stock, truth) <= 2 {
					t.Errorf("%sstock's %.0f is near the true %.0f, so the query shows nothing", query, stock, truth)
				}
				wantWithin(t, db, 2, query)
				wantCountInInterval(t, db, query)
			}
		})
	}
}

// wantCountInInterval checks the whole join. An interval of 95% may be missed, but not by much.
func wantCountInInterval(t *testing.T, db *testbed.DB, query string) {
	t.Helper()
	const whole = "SELECT low, high, source FROM pgsketch.explain($1) WITH ORDINALITY ORDER BY ordinality DESC LIMIT 1"
	var low, high float64
	var source string
	if err := db.Conn.QueryRow(t.Context(), whole, query).Scan(&low, &high, &source); err != nil {
		t.Errorf("%s%v: %v", query, err, explain(t, db, query, false))
		return
	}
	margin := 1.2
	if source == "probe" {
		margin = 1
	}
	if truth := count(db, query); truth < low/margin || truth > high*margin {
		t.Errorf("%sthe count %.0f is not within %.0f and %.0f, from %s", query, truth, low, high, source)
	}
}

func TestProbeKeepsToItsAllowance(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed + `CREATE FUNCTION dear(int) RETURNS int IMMUTABLE COST 3000 LANGUAGE plpgsql AS 'BEGIN RETURN $1; END'`)
	follow(db)
	const halved = "SELECT 1 FROM sale WHERE dear(amount) / 50 = 0"

	wantSource(t, db, halved, "probe+sample")
	wantWithin(t, db, 1.5, halved)
	wantCountInInterval(t, db, halved)
	wantCountInInterval(t, db, "SELECT 1 FROM sale WHERE dear(id) = 77")

	t.Log("a count that finds far more rows than its plan expects turns to a sample")
	const exploding = "SELECT 1 FROM sale a JOIN sale b ON a.shop_id + 0 = b.shop_id + 0 WHERE abs(b.amount) = 1"
	wantSource(t, db, exploding, "probe+sample")
	wantWithin(t, db, 1.5, exploding)

	t.Log("a sub-select cannot be sampled")
	db.Exec("ALTER FUNCTION dear COST 100000")
	wantReason(t, db, "SELECT 1 FROM shop JOIN (SELECT DISTINCT dear(amount) id FROM sale) d USING (id)", "would cost more")

	t.Log("a cheap statement that has never run gets only a cheap probe")
	db.Exec(`ALTER FUNCTION dear COST 100; CREATE INDEX ON sale (shop_id); SET pgsketch.guard = on; SET track_functions = 'pl'; BEGIN`)
	db.Exec("EXPLAIN SELECT 1 FROM shop s JOIN sale x ON x.id = s.secret WHERE s.id = 1 AND dear(dear(dear(x.amount))) = 1")
	if calls := db.Int("SELECT coalesce(pg_stat_get_xact_function_calls('dear'::regproc), 0)"); calls > 10000 {
		t.Errorf("%d calls, where all rows take 30000", calls)
	}

	t.Log("so does a statement on many tables, even without the guard")
	db.Exec("SET pgsketch.guard = off")
	callsToPlan := func(joins string) int64 {
		const calls = "SELECT coalesce(pg_stat_get_xact_function_calls('dear'::regproc), 0)"
		before := db.Int(calls)
		db.Exec("EXPLAIN SELECT 1 FROM shop s " + joins + " JOIN sale x ON x.shop_id = s.id WHERE dear(dear(dear(x.amount))) = 1")
		return db.Int(calls) - before
	}
	few, many := callsToPlan(""), callsToPlan("JOIN shop a USING (id) JOIN shop b USING (id) JOIN shop c USING (id)")
	if many > few/3 {
		t.Errorf("%d calls for five tables, and %d for two", many, few)
	}
}

func TestWhatIsNotProbed(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed + `CREATE TABLE left_out AS TABLE shop; ALTER TABLE left_out ADD PRIMARY KEY (id);
		CREATE TABLE keyless AS TABLE shop; CREATE TABLE private AS TABLE shop;
		CREATE SEQUENCE calls; CREATE ROLE porter LOGIN; GRANT SELECT ON sale TO porter;
		CREATE VIEW few WITH (security_barrier) AS SELECT id FROM shop WHERE big; GRANT SELECT ON few TO porter`)
	sidecar := follow(db, "--tables", "shop,sale", "--exclude", "private,keyless.secret")
	joined := func(input string) string { return "SELECT 1 FROM sale x JOIN " + input + " s ON s.id = x.shop_id" }

	wantSource(t, db, joined("(SELECT id FROM keyless WHERE big LIMIT 9)"), "probe")
	for input, reason := range map[string]string{
		"(SELECT id FROM left_out LIMIT 5)":                                 "left out",
		"(SELECT id FROM private LIMIT 5)":                                  "excluded",
		"(SELECT id FROM keyless WHERE secret < 6 LIMIT 9)":                 "excluded",
		"(SELECT id FROM shop WHERE nextval('calls') > 0 LIMIT 5)":          "volatile",
		"(SELECT id FROM shop LIMIT 5 FOR UPDATE)":                          "lock rows",
		"(SELECT id FROM shop WHERE secret < $1 LIMIT 5)":                   "parameter",
		"(SELECT relnatts id FROM pg_class WHERE relname = 'shop' LIMIT 1)": "left out",
	} {
		wantReason(t, db, joined(input), reason)
	}
	wantReason(t, db, "WITH s AS (DELETE FROM shop RETURNING id) "+joined("s"), "no probe")
	wantReason(t, db.As("porter"), joined("few"), "no probe")
	if db.Bool("SELECT is_called FROM calls") || count(db, "TABLE shop") != 1000 {
		t.Error("planning has changed the database")
	}

	sidecar.Stop()
	wantStockPlan(t, db, probedJoin)
	wantStockPlan(t, db, joined("(SELECT id FROM keyless WHERE big LIMIT 9)"))
}

func TestProbeSeesWhatTheStatementWill(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed + `CREATE FUNCTION plan_after_filling() RETURNS json LANGUAGE plpgsql AS $$
		DECLARE plan json;
		BEGIN
			CREATE TEMP TABLE picked AS SELECT id FROM shop WHERE big;
			FOR plan IN EXECUTE 'EXPLAIN (FORMAT JSON) SELECT 1 FROM picked p JOIN sale x ON x.shop_id = p.id' LOOP
				RETURN plan;
			END LOOP;
		END $$`)
	follow(db)
	if rows := db.Float("SELECT (plan_after_filling() -> 0 -> 'Plan' ->> 'Plan Rows')::float8"); rows != skewedRows {
		t.Errorf("%.0f rows from a table that the function has just filled", rows)
	}

	db.Exec("PREPARE near (int) AS SELECT 1 FROM sale x JOIN (SELECT id FROM shop WHERE secret <= $1 LIMIT 99) s ON s.id = x.shop_id")
	wantRows(t, db, "EXECUTE near (5)", skewedRows)
}

func TestRowSecurity(t *testing.T) {
	t.Parallel()
	admin := testbed.New(t)
	admin.Exec(skewed + `CREATE ROLE tenant LOGIN; GRANT SELECT ON shop, sale TO tenant;
		ALTER TABLE shop ADD owner text DEFAULT 'other'; ALTER TABLE sale ADD owner text DEFAULT 'other';
		UPDATE shop SET owner = 'me' WHERE id IN (1, 2, 700); UPDATE sale SET owner = 'me' WHERE shop_id IN (1, 2, 700);
		CREATE INDEX ON sale (amount); CREATE INDEX ON sale (shop_id);
		ALTER TABLE shop ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON shop USING (owner = current_setting('app.owner'));
		ALTER TABLE sale ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON sale USING (shop_id IN (SELECT id FROM shop));
		CREATE FUNCTION peek(text) RETURNS bool STABLE COST 0.001 LANGUAGE plpgsql AS 'BEGIN RETURN 1 / (2 - length($1) / 2) > 0; END';
		ANALYZE`)
	follow(admin)
	tenant := admin.As("tenant")
	tenant.Exec("SET app.owner = 'me'")

	queries := []string{
		skewedJoin, probedJoin, "SELECT 1 FROM sale", "SELECT 1 FROM sale WHERE amount < 50 AND shop_id < 9",
		"SELECT 1 FROM shop s LEFT JOIN sale x ON x.shop_id = s.id AND x.amount = 1",
		"SELECT 1 FROM sale x JOIN (SELECT DISTINCT id FROM shop) s ON s.id = x.shop_id",
		// The function fails on the owner of each hidden row.
		"SELECT 1 FROM sale WHERE peek(owner)",
	}
	figures := func() (all []string) {
		for _, query := range queries {
			wantWithin(t, tenant, 1, query)
			all = append(all, tenant.Texts("SELECT (relations, rows, low, high, source)::text FROM pgsketch.explain($1) WHERE source <> 'postgres'", query)...)
		}
		return all
	}
	before := figures()
	admin.Exec(`UPDATE shop SET big = NOT big, secret = 1 WHERE owner <> 'me'; DELETE FROM sale WHERE shop_id = 3;
		INSERT INTO sale SELECT i, 4, 1 FROM generate_series(20001, 40000) i; ANALYZE`)
	admin.Wait()
	if after := figures(); fmt.Sprint(after) != fmt.Sprint(before) {
		t.Errorf("hidden rows have changed the figures from\n%v\nto\n%v", before, after)
	}

	t.Log("a cached plan could show one tenant's count to the next")
	tenant.Exec("PREPARE cached AS " + skewedJoin)
	wantRows(t, tenant, "EXECUTE cached", tenant.StockEstimate(skewedJoin))
}

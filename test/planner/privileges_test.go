package planner

import (
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// wantNoLeak checks that neither the plan nor pgsketch.explain has a figure of ours for the alias.
func wantNoLeak(t *testing.T, db *testbed.DB, query, alias string) {
	t.Helper()
	seen := false
	for _, s := range explain(t, db, query, false) {
		if strings.Contains(" "+s.Relations+" ", " "+alias+" ") {
			seen = true
			if s.Reason == "" || s.Source != "postgres" && s.Source != "inherited" {
				t.Errorf("%s\nleaks %v", query, s)
			}
		}
	}
	if !seen || db.Estimate(query) == skewedRows {
		t.Errorf("%s\nalias %s seen: %t; plan:\n%s", query, alias, seen, planOf(db, query))
	}
}

func TestPrivileges(t *testing.T) {
	t.Parallel()
	admin := testbed.New(t)
	admin.Exec(skewed + `
		CREATE ROLE clerk LOGIN;
		CREATE VIEW open_join AS ` + skewedJoin + `;
		CREATE VIEW barrier WITH (security_barrier) AS SELECT * FROM sale x WHERE amount >= 0;
		CREATE TABLE split (id int PRIMARY KEY, shop_id int) PARTITION BY RANGE (id);
		CREATE TABLE split_all PARTITION OF split DEFAULT;
		INSERT INTO split SELECT id, shop_id FROM sale;
		GRANT SELECT ON shop, open_join, barrier TO clerk`)
	follow(admin)
	clerk := admin.As("clerk")
	joinOf := func(table string) string { return strings.Replace(skewedJoin, "sale", table, 1) }

	t.Log("no privilege")
	err := clerk.Error("SELECT * FROM pgsketch.explain($1)", skewedJoin)
	if err == nil || !strings.Contains(err.Error(), "permission denied for table sale") {
		t.Errorf("explain without the privilege: %v", err)
	}

	t.Log("a view's owner lends nothing")
	wantNoLeak(t, clerk, "SELECT * FROM open_join", "x")
	wantNoLeak(t, clerk, joinOf("barrier"), "x")
	for _, s := range explain(t, clerk, "SELECT * FROM open_join", true) {
		if (s.TrueRows != nil) != (s.Relations == "s") {
			t.Errorf("only shop may be counted, but %v has the true count %v", s, s.TrueRows)
		}
	}

	t.Log("a cached plan does not pass from one role to another")
	admin.Exec("PREPARE cached AS SELECT * FROM open_join")
	wantRows(t, admin, "EXECUTE cached", skewedRows)
	admin.Exec("SET ROLE clerk")
	wantRows(t, admin, "EXECUTE cached", clerk.Estimate("SELECT * FROM open_join"))
	admin.Exec("RESET ROLE")

	t.Log("columns")
	admin.Exec("GRANT SELECT (amount) ON sale TO clerk")
	wantNoLeak(t, clerk, "SELECT * FROM open_join", "x")
	admin.Exec("GRANT SELECT (shop_id) ON sale TO clerk")
	wantRows(t, clerk, skewedJoin, skewedRows)

	t.Log("nor does a cached plan outlast a privilege")
	clerk.Exec("PREPARE cached AS SELECT * FROM open_join")
	wantRows(t, clerk, "EXECUTE cached", skewedRows)
	admin.Exec("REVOKE SELECT (shop_id) ON sale FROM clerk")
	wantRows(t, clerk, "EXECUTE cached", clerk.Estimate("SELECT * FROM open_join"))

	t.Log("row security")
	admin.Exec("GRANT SELECT ON sale TO clerk; ALTER TABLE sale ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON sale USING (amount < 10)")
	wantWithin(t, clerk, 1, skewedJoin)
	wantNoLeak(t, clerk, "SELECT * FROM open_join", "x")
	wantNoLeak(t, clerk, "SELECT 1 FROM shop, (SELECT * FROM open_join LIMIT 9999) x", "x")
	if got := explain(t, clerk, skewedJoin, true)[2]; *got.TrueRows != count(clerk, skewedJoin) {
		t.Errorf("true count under row security: %.0f", *got.TrueRows)
	}
	if problems := clerk.Int("SELECT count(*) FROM pgsketch.describe($1) WHERE 'sale'::regclass = ANY (tables)", skewedJoin); problems != 0 {
		t.Error("a table under row security can be tracked")
	}
	wantRows(t, admin, skewedJoin, skewedRows)
	admin.Exec("ALTER ROLE clerk BYPASSRLS")
	wantRows(t, clerk, skewedJoin, skewedRows)
	admin.Exec("ALTER ROLE clerk NOBYPASSRLS")

	t.Log("partitions follow the table that the query names")
	admin.Exec("GRANT SELECT ON split TO clerk")
	wantRows(t, clerk, joinOf("split"), skewedRows)
	admin.Exec("ALTER TABLE split ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON split USING (id <= 70)")
	wantRows(t, clerk, joinOf("split"), 70)
}

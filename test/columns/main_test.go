package columns

import (
	"fmt"
	"math"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestMain(m *testing.M) {
	testbed.Main(m, cluster.Options{Settings: map[string]string{
		"jit":        "off",
		"work_mem":   "64MB",
		"autovacuum": "off",
		// A busy machine must not turn into missing answers.
		"pgsketch.timeout": "10s",
		"pgsketch.max_lag": "10min",
	}})
}

// checkKey wants 9 of the true top 10, where values that tie with the tenth all count, and a distinct
// count within 5%.
func checkKey(t *testing.T, db *testbed.DB, table, column string) {
	t.Helper()
	var hits, top, distinct float64
	testbed.Must(t, db.Conn.QueryRow(t.Context(), fmt.Sprintf(`
		WITH truth AS (SELECT %[2]s AS value, count(*) AS n FROM %[1]s WHERE %[2]s IS NOT NULL GROUP BY 1),
		     top AS (SELECT n FROM truth ORDER BY n DESC LIMIT 10)
		SELECT (SELECT count(*) FROM pgsketch.top_values($1, $2, 10) found JOIN truth ON truth.value::text = found.value
		         WHERE n >= (SELECT min(n) FROM top)),
		       (SELECT count(*) FROM top), (SELECT count(*) FROM truth)`, table, column), table, column).Scan(&hits, &top, &distinct))
	if hits < 0.9*top {
		t.Errorf("%s.%s: top_values found %v of the top %v", table, column, hits, top)
	}
	if got := db.Float("SELECT pgsketch.n_distinct($1, $2)", table, column); math.Abs(got-distinct) > 0.05*distinct {
		t.Errorf("%s.%s: n_distinct = %v, want %v", table, column, got, distinct)
	}
}

// checkQuantiles wants each within 0.02 in rank.
func checkQuantiles(t *testing.T, db *testbed.DB, table, column, typ string) {
	t.Helper()
	miss := db.Float(fmt.Sprintf(`
		WITH answer AS MATERIALIZED (
		    SELECT q, pgsketch.quantile($1, $2, q)::%[3]s AS value FROM unnest('{0, 0.1, 0.5, 0.83, 1}'::float8[]) q)
		SELECT max(greatest(below / n - q, q - up_to / n)) FROM answer, LATERAL (
		    SELECT count(*) FILTER (WHERE %[2]s < value) AS below, count(*) FILTER (WHERE %[2]s <= value) AS up_to,
		           greatest(count(%[2]s), 1)::float8 AS n FROM %[1]s) ranks`, table, column, typ), table, column)
	if miss > 0.02 {
		t.Errorf("%s.%s: a quantile is off by %.3f in rank", table, column, miss)
	}
}

func deleteHeaviest(db *testbed.DB, table, column string, keys int) {
	db.Exec(fmt.Sprintf(`DELETE FROM %[1]s WHERE %[2]s IN (
		SELECT %[2]s FROM %[1]s WHERE %[2]s IS NOT NULL GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT %[3]d)`, table, column, keys))
}

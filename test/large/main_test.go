package large

import (
	"cmp"
	"slices"
	"testing"

	"github.com/pgsketch/pgsketch/internal/bench/qerror"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestMain(m *testing.M) {
	testbed.Main(m, cluster.Options{Settings: map[string]string{
		"pgsketch.timeout": "60s", "pgsketch.max_lag": "10min", "pgsketch.guard": "off", "autovacuum": "off", "jit": "off",
	}})
}

type counted struct {
	query string
	rows  float64
}

// count leaves out the queries that have no rows, which any low guess gets right.
func count(db *testbed.DB, queries []string) (truths []counted) {
	db.Exec("SET pgsketch.mode = off")
	defer db.Exec("RESET pgsketch.mode")
	for _, query := range queries {
		if rows := db.Float("SELECT count(*) FROM (" + query + ") AS q"); rows > 0 {
			truths = append(truths, counted{query, rows})
		}
	}
	return truths
}

func measure(t *testing.T, label string, db *testbed.DB, truths []counted) qerror.Summary {
	t.Helper()
	var errors []float64
	for _, truth := range truths {
		errors = append(errors, qerror.Of(db.Estimate(truth.query), truth.rows))
	}
	worst := truths[slices.Index(errors, slices.MaxFunc(errors, cmp.Compare))]
	summary := qerror.Summarize(errors)
	t.Logf("%s: %s; the worst has %.0f rows: %s", label, summary, worst.rows, worst.query)
	if summary.Max > 5 {
		t.Log(db.Texts("SELECT concat_ws(' ', relations, rows, low, high, source, reason) FROM pgsketch.explain($1)", worst.query))
	}
	return summary
}

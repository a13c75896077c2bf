//go:build realdata

package accuracy

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"gonum.org/v1/gonum/stat"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// maxJoinError bounds every estimate at the default settings.
const maxJoinError = 1.05

// Neither database declares a key, and no join is declared to pgsketch either.
func TestTextAndCompositeKeys(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"flights", "lahman"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := loadDirectory(t, dataPath(t, name))
			queries := readJoins(t, filepath.Join("testdata", name+".sql"))
			truths := make([]float64, len(queries))
			for i, query := range queries {
				truths[i] = db.Float("SELECT count(*) FROM (" + query + ") AS q")
			}
			explainAll := func() (outcomes []outcome) {
				for i, query := range queries {
					outcomes = append(outcomes, outcome{query, db.Estimate(query), truths[i]})
				}
				return outcomes
			}
			report(t, "stock", explainAll())
			follow := func(flags ...string) *testbed.Sidecar {
				sidecar := db.Run(flags...)
				settle(t, db)
				db.Reconnect()
				return sidecar
			}
			// Of two dozen joins, p90 is the third worst, which leaps with the sidecar's random draws. The mean is steadier.
			isWithin := func(label string, p50, p90, mean float64) {
				outcomes := explainAll()
				got, gotMean := report(t, label, outcomes), stat.GeometricMean(qErrors(outcomes), nil)
				t.Logf("%s: geometric mean %.2f", label, gotMean)
				if got.P50 > p50 || got.P90 > p90 || gotMean > mean {
					t.Errorf("%s: want at most p50 %g, p90 %g and a geometric mean of %g", label, p50, p90, mean)
				}
			}

			db.Init("--replica-identity-full")
			sidecar := follow()
			outcomes := explainAll()
			report(t, "defaults", outcomes)
			for _, o := range outcomes {
				if o.qError() > maxJoinError {
					t.Errorf("estimated %.0f for %.0f rows: %s", o.estimate, o.truth, o.query)
				}
			}
			sidecar.Stop()

			sidecar = follow(sampled.runFlags...)
			isWithin("sampled, first pass", 1.15, 4, 1.75)
			settle(t, db)
			isWithin("sampled, after learning", 1.1, 6, 1.75)
			sidecar.Stop()

			for _, query := range queries {
				db.Exec("SELECT pgsketch.track($1)", query)
			}
			follow(sketched.runFlags...)
			isWithin("sketches, tracked", 1.02, 1.25, 1.1)
		})
	}
}

// loadDirectory runs a directory's schema.sql and fills each table from the CSV file of its name.
func loadDirectory(t *testing.T, dir string) *testbed.DB {
	db := testbed.New(t)
	schema, err := os.ReadFile(filepath.Join(dir, "schema.sql"))
	testbed.Must(t, err)
	db.Exec(string(schema))
	for _, table := range db.Texts("SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'") {
		file, err := os.Open(filepath.Join(dir, table+".csv"))
		testbed.Must(t, err)
		_, err = db.Conn.PgConn().CopyFrom(t.Context(), file, "COPY "+pgx.Identifier{table}.Sanitize()+" FROM STDIN (FORMAT csv, HEADER)")
		file.Close()
		testbed.Must(t, err)
	}
	db.Exec("ANALYZE")
	return db
}

func readJoins(t *testing.T, path string) []string {
	text, err := os.ReadFile(path)
	testbed.Must(t, err)
	var queries []string
	for line := range strings.Lines(string(text)) {
		if strings.HasPrefix(line, "SELECT") {
			queries = append(queries, strings.TrimRight(line, ";\n"))
		}
	}
	return queries
}

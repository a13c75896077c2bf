//go:build realdata

package accuracy

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	statsceb "github.com/pgsketch/pgsketch/benchmarks/stats-ceb"
	"github.com/pgsketch/pgsketch/internal/bench/dataset"
	"github.com/pgsketch/pgsketch/internal/bench/truecount"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

const statsTemplate = "stats"

// statsData is STATS-CEB, loaded once into a database that the tests copy. Each query's Published is
// its count on the files as they are.
type statsData struct {
	tables  []dataset.Table
	queries []*workload.Query
	// subQueries are all 2,603. realSubQueries are the 672 that touch neither stand-in table.
	subQueries, realSubQueries []*workload.Query
}

var (
	statsOnce   sync.Once
	statsLoaded *statsData
	statsCopies atomic.Int64
)

func loadStats(t *testing.T) *statsData {
	t.Helper()
	statsOnce.Do(func() {
		benchmark, err := statsceb.Open(dataPath(t, "ceb"))
		testbed.Must(t, err)
		read := func(name string) []*workload.Query {
			queries, err := workload.ReadFile(dataPath(t, "ceb-truth", name))
			testbed.Must(t, err)
			return queries
		}
		cluster := testbed.Cluster(t)
		testbed.Must(t, cluster.CreateDatabase(t.Context(), statsTemplate))
		conn, err := cluster.Connect(t.Context(), statsTemplate)
		testbed.Must(t, err)
		defer conn.Close(t.Context())
		testbed.Must(t, dataset.Load(t.Context(), conn, benchmark.Tables, nil))
		statsLoaded = &statsData{benchmark.Tables, read("queries.tsv"), read("sub-queries.tsv"), read("sub-queries-real.tsv")}
	})
	if statsLoaded == nil {
		t.Fatal("STATS did not load in an earlier test")
	}
	return statsLoaded
}

func (*statsData) copy(t *testing.T) *testbed.DB {
	t.Helper()
	name := fmt.Sprint(statsTemplate, statsCopies.Add(1))
	testbed.Open(t, testbed.Cluster(t), "postgres").Exec(fmt.Sprintf("CREATE DATABASE %s TEMPLATE %s STRATEGY file_copy", name, statsTemplate))
	return testbed.Open(t, testbed.Cluster(t), name)
}

func (s *statsData) counter(t *testing.T, db *testbed.DB) *truecount.Counter {
	t.Helper()
	counter, err := truecount.New(t.Context(), db.Conn, slices.Concat(s.queries, s.subQueries))
	testbed.Must(t, err)
	return counter
}

// The conditions for the half of a table that arrives late. With the newer half, keys turn heavy and
// values leave their range after the snapshot.
const (
	newerHalf  = "id > (SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY id) FROM %[1]s)"
	randomHalf = "hashint4extended(id, hashtext('%[1]s')) & 1 = 1"
)

// holdBack moves half of each table's rows into temporary tables.
func (s *statsData) holdBack(db *testbed.DB, half string) {
	for _, table := range s.tables {
		db.Exec(fmt.Sprintf(`CREATE TEMPORARY TABLE late_%[1]s (LIKE %[1]s);
			WITH gone AS (DELETE FROM %[1]s WHERE `+half+` RETURNING *) INSERT INTO late_%[1]s TABLE gone;
			ANALYZE %[1]s`, table.Name))
	}
}

// deliverAndChurn inserts the rows held back, then deletes a twentieth of all rows and gives another
// twentieth the join keys and values of some other row.
func (s *statsData) deliverAndChurn(db *testbed.DB) {
	for _, table := range s.tables {
		db.Exec(fmt.Sprintf("INSERT INTO %[1]s TABLE late_%[1]s", table.Name))
	}
	for _, table := range s.tables {
		var assignments []string
		for _, column := range table.Columns[1:] {
			assignments = append(assignments, fmt.Sprintf("%[1]s = donor.%[1]s", column.Name))
		}
		db.Exec(fmt.Sprintf(`
			WITH lots AS (SELECT *, (hashint4extended(id, hashtext('%[1]s')) >> 8 & 65535) %% 20 AS lot FROM %[1]s),
			     target AS (SELECT id, row_number() OVER (ORDER BY id) AS n FROM lots WHERE lot = 1),
			     donor AS (SELECT *, row_number() OVER (ORDER BY hashint4(id), id) AS n FROM lots WHERE lot IN (2, 3)),
			     deleted AS (DELETE FROM %[1]s WHERE id IN (SELECT id FROM lots WHERE lot = 0))
			UPDATE %[1]s SET %[2]s FROM target JOIN donor USING (n) WHERE %[1]s.id = target.id`,
			table.Name, strings.Join(assignments, ", ")))
	}
}

func TestTrueCountsEqualTheKnownOnes(t *testing.T) {
	t.Parallel()
	stats := loadStats(t)
	counter := stats.counter(t, stats.copy(t))
	for _, q := range slices.Concat(stats.queries, stats.subQueries) {
		if got := counter.Count(q, q.All()); got != q.Published {
			t.Errorf("%s: counted %d, want %d", q.At, got, q.Published)
		}
	}
}

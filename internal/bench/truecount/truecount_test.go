package truecount

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/bench/workload"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m, cluster.Options{NoExtension: true}) }

// randomTree joins each new relation to an earlier one, so it gives chains, stars and self-joins.
func randomTree(random *rand.Rand) string {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	var relations, conditions []string
	for i := range 1 + random.IntN(5) {
		relations = append(relations, fmt.Sprintf("%s r%d", pick("small", "large"), i))
		if i > 0 {
			conditions = append(conditions, fmt.Sprintf("r%d.%s = r%d.%s", i, pick("a", "b"), random.IntN(i), pick("a", "b")))
		}
		conditions = append(conditions, fmt.Sprintf("r%d.%s", i, pick("a >= 0", "a <> 2", "b < 4", "b <= 3", "b = 1",
			"at > '2020-01-02'", "at <= '2020-01-05 00:00:00'::timestamp")))
	}
	return "SELECT COUNT(*) FROM " + strings.Join(relations, ", ") + " WHERE " + strings.Join(conditions, " AND ")
}

func TestCountEqualsTheServers(t *testing.T) {
	db := testbed.New(t)
	db.Exec(`CREATE TABLE large AS SELECT nullif(i * i % 7, 4) AS a, nullif(i % 6 - 1, 2)::smallint AS b,
			timestamp '2020-01-01' + nullif(i % 9, 0) * interval '1 day' AS at FROM generate_series(1, 40) AS i;
		CREATE TABLE small AS SELECT * FROM large LIMIT 11; ANALYZE`)
	random := rand.New(rand.NewPCG(1, 1))
	queries := make([]*workload.Query, 300)
	for i := range queries {
		var err error
		queries[i], err = workload.Parse(randomTree(random))
		testbed.Must(t, err)
	}
	counter, err := New(t.Context(), db.Conn, queries)
	testbed.Must(t, err)
	for _, q := range queries {
		if got, want := counter.Count(q, q.All()), db.Int(q.SQL); got != want {
			t.Errorf("counted %d, want %d: %s", got, want, q.SQL)
		}
	}
}

func TestCountOfASubPlanKeepsImpliedJoins(t *testing.T) {
	db := testbed.New(t)
	db.Exec("CREATE TABLE t AS SELECT i % 3 AS k, i FROM generate_series(1, 9) AS i")
	q, err := workload.Parse("SELECT COUNT(*) FROM t a, t hub, t b WHERE a.k = hub.k AND hub.k = b.k AND hub.i < 0 AND b.i <= 4")
	testbed.Must(t, err)
	counter, err := New(t.Context(), db.Conn, []*workload.Query{q})
	testbed.Must(t, err)
	if got := counter.Count(q, 0b101); got != 12 {
		t.Errorf("counted %d rows in the join of a and b, want 12", got)
	}
}

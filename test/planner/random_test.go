package planner

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the random tests")
	schemas   = flag.Uint64("schemas", 2, "the number of schemas in each of them")
	queries   = flag.Int("queries", 120, "the number of queries on each schema")
)

func resultOf(db *testbed.DB, query string) string {
	return db.Text("SELECT count(*) || ' rows, hash ' || coalesce(sum(hashtext(r::text)), 0) FROM (" + query + ") r")
}

func TestRandomQueries(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*schemas; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			g := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
			db := testbed.New(t)
			db.Exec(g.schema())
			sidecar := follow(db)

			var generated []string
			checked := 0
			for range *queries {
				query, strategy := g.query(), pick(g, "RESET ALL", pick(g, strategies...))
				generated = append(generated, query)
				db.Exec("RESET ALL; " + strategy)
				checked += checkExactEstimates(t, db, query)
				ours := resultOf(db, query)
				db.Exec("SET pgsketch.mode = off")
				if stock := resultOf(db, query); ours != stock {
					t.Errorf("%s; %s\n%s, but stock PostgreSQL gives %s", strategy, query, ours, stock)
				}
			}
			if checked < *queries/4 {
				t.Errorf("only %d joins were estimated exactly", checked)
			}

			sidecar.Stop()
			db.Exec("RESET ALL")
			for _, query := range generated {
				wantStockPlan(t, db, query)
			}
		})
	}
}

// checkExactEstimates holds each sub-plan that claims to be exact to its true count, and returns
// how many of them are joins.
func checkExactEstimates(t *testing.T, db *testbed.DB, query string) (joins int) {
	t.Helper()
	for _, s := range explain(t, db, query, true) {
		if s.Source != "exact" || s.TrueRows == nil {
			continue
		}
		if s.Rows != max(*s.TrueRows, 1) {
			t.Errorf("%s\n%v, but the true count is %.0f", query, s, *s.TrueRows)
		}
		if strings.Contains(s.Relations, " ") {
			joins++
		}
	}
	return joins
}

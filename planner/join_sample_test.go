package planner_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/testing/storetest"
	"github.com/pgsketch/pgsketch/synopsis"
)

func TestJoinSamplesOfSmallTablesGiveWhatNestedLoopsDo(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	w := newWorld(t, synopsis.Options{KeepRows: 1000, Seed: 1})
	for range 4 {
		w.Create(storetest.Default, catalog.Int4, catalog.Int4, catalog.Int8, catalog.Int2)
	}
	w.Settle()
	const requests = 2000
	exact := 0
	for request := range requests {
		// Rows come and go after the indexes are built.
		for _, table := range w.Tables {
			if len(table.Rows) > 12 {
				w.Delete(table, random.IntN(len(table.Rows)))
			}
			for len(table.Rows) <= 12 {
				w.Insert(table, storetest.Ints(16*request+len(table.Rows), random.IntN(9)-1, random.IntN(7)-1, random.IntN(5)-1))
			}
		}
		w.Commit()
		problem, want := generate(w, uint64(request))
		switch got := wholeOf(problem, w.ByJoinSamples(&problem)); {
		case got.Source == wire.Exact && got.Rows == want:
			exact++
		case got.Source == 0 && len(problem.Specials) > 0:
		case got.Source != wire.Sample || !near(got, want, 1.3):
			t.Fatalf("request %d: got %+v, want %g, for %+v", request, got, want, problem)
		}
	}
	if exact < requests*2/3 {
		t.Errorf("only %d of %d figures were exact", exact, requests)
	}
}

// newStar makes a table of facts with skewed keys to a dozen others, none of them declared.
func newStar(t testing.TB, facts int, options synopsis.Options) (*world, wire.Problem) {
	const dimensions = 12
	w, random := newWorld(t, options), rand.New(rand.NewPCG(5, 6))
	types := []catalog.Type{catalog.Int4}
	for range dimensions {
		types = append(types, catalog.Int4)
	}
	sales := w.Create(storetest.Default, types...)
	problem := wire.Problem{Relations: []wire.Relation{relation(sales)}}
	size := func(dimension int) int { return 20 << (dimension % 9) }
	for d := range dimensions {
		table := w.Create(storetest.Default, catalog.Int4, catalog.Int4)
		for id := range size(d) {
			table.Rows = append(table.Rows, storetest.Ints(id, (10*id/size(d)+random.IntN(3))%10))
		}
		problem.Relations = append(problem.Relations, where(relation(table), compare(1, wire.Less, []int{3, 10, 8}[d%3])))
		problem.Classes = append(problem.Classes, class(0, 1+d, 1+d, 0))
	}
	for id := range facts {
		values, shared := []int{id}, random.Float64()
		for d := range dimensions {
			values = append(values, int(math.Pow((shared+random.Float64())/2, 2)*float64(size(d))))
		}
		sales.Rows = append(sales.Rows, storetest.Ints(values...))
	}
	sales.EstimatedRows = float64(facts)
	w.Settle()
	return w, problem
}

func TestALargeStarIsSampledWellAndItsIntervalsCover(t *testing.T) {
	const facts = 60_000
	w, problem := newStar(t, facts, synopsis.Options{KeepRows: facts, Seed: 1})
	want := w.ByPasses(&problem).Plans
	sampled, _ := newStar(t, facts, synopsis.Options{KeepRows: facts / 8, Seed: 1})
	for name, w := range map[string]*world{"whole": w, "sampled": sampled} {
		got := w.estimates(problem).Plans
		if len(got) != len(want) {
			t.Fatalf("%s: %d figures, want %d", name, len(got), len(want))
		}
		var ratios []float64
		covered, drawn := 0, 0
		for i, plan := range got {
			if !near(plan, want[i].Rows, 1.6) {
				t.Errorf("%s: got %+v, want %.0f", name, plan, want[i].Rows)
			}
			if plan.Low <= want[i].Rows && want[i].Rows <= plan.High {
				covered++
			}
			if plan.Source == wire.Sample {
				drawn++
			}
			ratios = append(ratios, plan.Rows/want[i].Rows)
		}
		if mean := stat.Mean(ratios, nil); math.Abs(mean-1) > 0.05 || covered < len(got)*9/10 || drawn < len(got)*9/10 {
			t.Errorf("%s: %.3f of the truth on average; of %d figures %d are sampled and %d covered", name, mean, len(got), drawn, covered)
		}
	}
}

func TestASampledRowThatMeetsItselfCountsOnce(t *testing.T) {
	f := newForum(t, storetest.Default, synopsis.Options{KeepRows: 2000, Seed: 1})
	f.Settle()
	problem := wire.Problem{Relations: []wire.Relation{relation(f.votes), relation(f.votes)}, Classes: [][]wire.ColumnRef{class(0, 0, 1, 0)}}
	if got := f.whole(problem); !near(got, float64(len(f.votes.Rows)), 1.15) {
		t.Errorf("got %+v, want %d", got, len(f.votes.Rows))
	}
}

func TestTheGroupsOfManyRowsAreEstimatedFromSome(t *testing.T) {
	const rows = 600_000
	w := newWorld(t, synopsis.Options{KeepRows: rows, Seed: 1})
	table := w.Create(storetest.Default, catalog.Int4, catalog.Int4, catalog.Int4)
	for id := range rows {
		table.Rows = append(table.Rows, storetest.Ints(id, id%70, id/5))
	}
	w.Settle()
	got := w.estimates(wire.Problem{
		Relations: []wire.Relation{relation(table)}, Groups: []wire.Group{{Slots: []int{0}}, {Slots: []int{1}}, {Slots: []int{2}}},
	}).Groups
	for i, want := range []float64{rows, 70, rows / 5} {
		if !near(wire.Plan{Rows: got[i]}, want, 1.25) {
			t.Errorf("column %d has %.0f groups, want %.0f", i, got[i], want)
		}
	}
}

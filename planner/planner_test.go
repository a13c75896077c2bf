package planner_test

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/testing/storetest"
	"github.com/pgsketch/pgsketch/synopsis"
)

// forum has users (id, level), posts (id, owner, score) and votes (id, post, user), with skewed references.
type forum struct {
	*world
	users, posts, votes *storetest.Table
}

func newForum(t testing.TB, identity storetest.Identity, options synopsis.Options) forum {
	w := newWorld(t, options)
	f := forum{w,
		w.Create(identity, catalog.Int4, catalog.Int4),
		w.Create(identity, catalog.Int4, catalog.Int4, catalog.Int4),
		w.Create(identity, catalog.Int4, catalog.Int4, catalog.Int4),
	}
	random := rand.New(rand.NewPCG(1, 9))
	skewed := func(n int) int { return int(math.Pow(random.Float64(), 2.5) * float64(n)) }
	for id := range 6000 {
		w.Insert(f.users, storetest.Ints(id, min(id/300, random.IntN(20))))
	}
	for id := range 9000 {
		w.Insert(f.posts, storetest.Ints(id, skewed(6000), random.IntN(10)))
	}
	for id := range 18_000 {
		if identity == storetest.Keyless {
			// Rows repeat, some of them often.
			w.Insert(f.votes, storetest.Ints(0, skewed(9000), skewed(3)))
		} else {
			w.Insert(f.votes, storetest.Ints(id, skewed(9000), skewed(6000)))
		}
	}
	return f
}

func (f forum) declare() {
	f.Store.SetDomains([]catalog.Domain{{f.users.Key(0), f.posts.Key(1), f.votes.Key(2)}, {f.posts.Key(0), f.votes.Key(1)}})
}

func (f forum) chain() wire.Problem {
	return wire.Problem{
		Relations: []wire.Relation{where(relation(f.users), compare(1, wire.Less, 8)), where(relation(f.posts), compare(2, wire.Greater, 2)), relation(f.votes)},
		Classes:   [][]wire.ColumnRef{class(0, 0, 1, 1), class(1, 0, 2, 1)},
	}
}

func (f forum) unvoted(kind wire.JoinKind) wire.Problem {
	return wire.Problem{
		Relations: []wire.Relation{relation(f.posts), relation(f.votes)},
		Specials:  []wire.Special{{Kind: kind, Left: 1, Right: 2, On: [][2]wire.ColumnRef{[2]wire.ColumnRef(class(0, 0, 1, 1))}}},
	}
}

func truths(t *testing.T, identity storetest.Identity, problem func(forum) wire.Problem) []wire.Plan {
	f := newForum(t, identity, synopsis.Options{KeepRows: 1 << 20, Seed: 1})
	f.Settle()
	return f.estimates(problem(f)).Plans
}

func TestSamplesAreUnbiasedAndTheirIntervalsCover(t *testing.T) {
	const seeds = 25
	anti := func(f forum) wire.Problem {
		problem := f.unvoted(wire.AntiJoin)
		problem.Relations[0] = where(problem.Relations[0], compare(2, wire.Greater, 2))
		return problem
	}
	for _, identity := range []storetest.Identity{storetest.Default, storetest.Keyless} {
		want := slices.Concat(truths(t, identity, forum.chain), truths(t, identity, anti))
		samples, covered := make([][]float64, len(want)), 0
		for seed := range uint64(seeds) {
			f := newForum(t, identity, synopsis.Options{KeepRows: 2000, Width: 256, Seed: 1 + seed})
			f.declare()
			f.Settle()
			for i, got := range slices.Concat(f.estimates(f.chain()).Plans, f.estimates(anti(f)).Plans) {
				samples[i] = append(samples[i], got.Rows)
				if got.Low <= want[i].Rows && want[i].Rows <= got.High {
					covered++
				}
			}
		}
		for i, values := range samples {
			mean, deviation := stat.MeanStdDev(values, nil)
			if len(values) != seeds || math.Abs(mean-want[i].Rows) > 4*deviation/math.Sqrt(seeds) || deviation > 0.3*mean {
				t.Errorf("identity %d, plan %d: %.0f ± %.0f over %d seeds, want %.0f", identity, i, mean, deviation, len(values), want[i].Rows)
			}
		}
		if share := float64(covered) / float64(seeds*len(want)); share < 0.9 {
			t.Errorf("identity %d: intervals cover %.2f", identity, share)
		}
	}
}

func near(got wire.Plan, want, ratio float64) bool {
	return got.Rows <= want*ratio && want <= got.Rows*ratio
}

func TestATrackedChainGoesThroughTheFFT(t *testing.T) {
	want := truths(t, storetest.Full, forum.chain)
	f := newForum(t, storetest.Full, synopsis.Options{Width: 1 << 14, Seed: 2})
	f.SetTracked([]*wire.Problem{request(f.chain()).Problem})
	f.Settle()
	got := f.estimates(f.chain()).Plans
	for i := range want {
		if got[i].Source == wire.Scaled || !near(got[i], want[i].Rows, 1.05) {
			t.Errorf("got %+v, want %.0f", got[i], want[i].Rows)
		}
	}
	if source := got[len(got)-1].Source; source != wire.SketchFFT {
		t.Errorf("the chain's source is %d", source)
	}

	before := f.Status(f.posts).Sketches
	f.SetTracked(nil)
	f.Store.NextBuild()
	if f.Status(f.posts).Sketches != 2 || before <= 2 {
		t.Errorf("untracking took the sketches from %d to %d; want only the 2 unfiltered", before, f.Status(f.posts).Sketches)
	}
}

func TestTheWorkloadTeachesJoinsAndThenFilters(t *testing.T) {
	want := truths(t, storetest.Full, forum.chain)
	f := newForum(t, storetest.Full, synopsis.Options{Width: 1 << 14, Seed: 3})
	f.SetTracked(nil)
	f.Settle()
	var sources []wire.Source
	for range 4 {
		sources = append(sources, f.whole(f.chain()).Source)
		f.Settle()
	}
	if !slices.Equal(sources, []wire.Source{0, wire.Scaled, wire.Scaled, wire.SketchFFT}) {
		t.Errorf("sources %v", sources)
	}
	if got := f.whole(f.chain()); !near(got, want[len(want)-1].Rows, 1.05) {
		t.Errorf("got %+v, want %+v", got, want[len(want)-1])
	}
}

func TestJoinsOfWholeTablesCauseNoScan(t *testing.T) {
	f := newForum(t, storetest.Default, synopsis.Options{KeepRows: 1 << 20, Seed: 1})
	f.Settle()
	for range 5 {
		f.whole(f.chain())
	}
	f.Settle()
	if f.Scans != len(f.Tables) {
		t.Errorf("%d scans of %d tables", f.Scans, len(f.Tables))
	}
}

func TestOtherJoinsWithNoKeptRows(t *testing.T) {
	f := newForum(t, storetest.Full, synopsis.Options{Seed: 4})
	f.declare()
	f.Settle()
	for _, kind := range []wire.JoinKind{wire.LeftJoin, wire.SemiJoin, wire.AntiJoin} {
		want := truths(t, storetest.Full, func(f forum) wire.Problem { return f.unvoted(kind) })[2]
		if got := f.whole(f.unvoted(kind)); !near(got, want.Rows, 1.05) {
			t.Errorf("kind %d: got %+v, want %.0f", kind, got, want.Rows)
		}
	}
}

func TestATrackedSemiJoinSeesACorrelatedFilter(t *testing.T) {
	problem := func(f forum) wire.Problem {
		problem := f.unvoted(wire.SemiJoin)
		problem.Relations[1] = where(problem.Relations[1], compare(1, wire.Less, 100))
		return problem
	}
	f := newForum(t, storetest.Full, synopsis.Options{Seed: 4})
	f.SetTracked([]*wire.Problem{request(problem(f)).Problem})
	f.Settle()
	if got := f.whole(problem(f)); !near(got, 100, 1.05) {
		t.Errorf("got %+v, want 100", got)
	}
}

func TestGroups(t *testing.T) {
	for _, keepRows := range []int{0, 1 << 20} {
		f := newForum(t, storetest.Full, synopsis.Options{KeepRows: keepRows, Seed: 4})
		f.declare()
		f.Insert(f.posts, storetest.Ints(10_000, -1, 0))
		f.Settle()
		owners := map[int64]bool{}
		for _, row := range f.posts.Rows[:9000] {
			owners[row[1].Num] = true
		}
		problem := wire.Problem{Relations: []wire.Relation{relation(f.posts)}, Groups: []wire.Group{{Slots: []int{1}}}}
		if got := f.estimates(problem).Groups[0]; got != float64(len(owners)+1) {
			t.Errorf("keeping %d rows: %v groups, want %d and NULL", keepRows, got, len(owners))
		}
	}
}

func TestALargeCycleIsSampled(t *testing.T) {
	const groups, size = 40, 60
	w := newWorld(t, synopsis.Options{KeepRows: 1 << 20, Seed: 1})
	edges := w.Create(storetest.Keyless, catalog.Int4, catalog.Int4)
	for from := range groups * size {
		for to := range size {
			if (from+to)%2 == 0 {
				w.Insert(edges, storetest.Ints(from, from/size*size+to))
			}
		}
	}
	w.Insert(edges, storetest.Ints(0, 1))
	w.Settle()
	got := w.whole(wire.Problem{
		Relations: []wire.Relation{relation(edges), relation(edges), relation(edges)},
		Classes:   [][]wire.ColumnRef{class(0, 1, 1, 0), class(1, 1, 2, 0), class(2, 1, 0, 0)},
	})
	if want := float64(2 * groups * size * size * size / 8); got.Source != wire.Sample || !near(got, want, 1.01) {
		t.Errorf("got %+v, want %.0f", got, want)
	}
}

func TestCachedFiguresFollowWrites(t *testing.T) {
	f := newForum(t, storetest.Default, synopsis.Options{KeepRows: 1 << 20, Seed: 1})
	f.Settle()
	before := f.whole(f.unvoted(wire.LeftJoin))
	if again := f.whole(f.unvoted(wire.LeftJoin)); again != before || f.Stats().CacheHits != 1 {
		t.Errorf("%+v then %+v, with %+v", before, again, f.Stats())
	}
	f.Insert(f.posts, storetest.Ints(10_000, 1, 1))
	f.Commit()
	if f.whole(f.unvoted(wire.LeftJoin)).Rows != before.Rows+1 || f.Stats().CacheHits != 2 {
		t.Errorf("the estimate did not follow an insert without a pass: %+v", f.Stats())
	}
}

func TestAbstaining(t *testing.T) {
	f := newForum(t, storetest.Default, synopsis.Options{KeepRows: 1 << 20, Seed: 1})
	f.Settle()

	lagging := request(f.chain())
	lagging.MaxLag = time.Millisecond
	if response := f.Estimate(t.Context(), lagging); !strings.Contains(response.Refusal, "max_lag") {
		t.Errorf("a lagging sidecar answered %+v", response)
	}

	expired, cancel := context.WithCancel(t.Context())
	cancel()
	if response := f.Estimate(expired, request(f.chain())); response.Estimates != nil && len(response.Estimates.Plans) > 0 {
		t.Errorf("work went on past the deadline: %+v", response.Estimates)
	}
	if len(f.estimates(f.chain()).Plans) != 6 {
		t.Error("the work was not taken up again")
	}

	rewritten := f.chain()
	rewritten.Relations[0].Leaves[0].Filenode++
	if got := f.estimates(rewritten); !strings.Contains(got.Relations[0].Reason, "rewritten") || len(got.Plans) != 3 {
		t.Errorf("with one table rewritten: %+v", got)
	}
}

// Run under the race detector, this also shows that readers share the numbering of keys safely.
func TestReadersSeeWholeTransactions(t *testing.T) {
	f := newForum(t, storetest.Default, synopsis.Options{KeepRows: 1 << 20, Seed: 1})
	f.Settle()
	problem := wire.Problem{Relations: []wire.Relation{relation(f.posts), relation(f.votes)}, Classes: [][]wire.ColumnRef{class(0, 0, 1, 1)}}
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for range 200 {
				if got := f.whole(problem); int(got.Rows)%2 != 0 || got.Rows < 18_000 {
					t.Errorf("saw %v rows", got.Rows)
				}
			}
		})
	}
	for id := 20_000; id < 20_400; id += 2 {
		f.Insert(f.votes, storetest.Ints(id, 1, 1))
		f.Insert(f.votes, storetest.Ints(id+1, 2, 1))
		f.Commit()
	}
	readers.Wait()
}

package planner_test

import (
	"context"
	"math"
	"reflect"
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

// With every worker taken, a request that needed a pass would never end.
func TestLookupsByKeyTakeNoPassUnderWrites(t *testing.T) {
	const accounts = 3000
	for _, keepRows := range []int{20 * accounts, 2 * accounts} {
		s := newShop(t, accounts, synopsis.Options{KeepRows: keepRows, Width: 1024, Seed: 1})
		queries := []func(int) wire.Problem{s.byID, s.byHandle, s.grouped}
		for _, query := range queries {
			s.estimates(query(0))
		}
		before := s.Store.MemoryUsed()
		release := s.TakeAllWorkers()
		for round := range 30 {
			account := s.IntN(accounts)
			s.Update(s.products, 1, storetest.Ints(1, round))
			if keepRows > 10*accounts || round%10 == 0 {
				s.buy(account)
			}
			s.Commit()
			for _, query := range queries {
				ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
				got, want := s.Estimate(ctx, request(query(account))).Estimates, s.ByPasses(new(query(account)))
				cancel()
				if got == nil || len(got.Plans) != len(want.Plans) || keepRows > 10*accounts && !reflect.DeepEqual(got, want) {
					t.Fatalf("keeping %d rows, round %d: got %+v, want %+v", keepRows, round, got, want)
				}
			}
		}
		release()
		if s.Store.MemoryUsed() <= before {
			t.Error("the indexes that follow writes are not counted in memory")
		}
	}
}

func TestARequestThatGetsNoWorkerSaysSo(t *testing.T) {
	f := newForum(t, storetest.Default, synopsis.Options{KeepRows: 1 << 20, Seed: 1})
	f.Settle()
	defer f.TakeAllWorkers()()
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if response := f.Estimate(ctx, request(f.chain())); !strings.Contains(response.Refusal, "busy") {
		t.Errorf("%+v", response)
	}
}

func TestLookupsInSamplesAreUnbiasedAndTheirIntervalsCover(t *testing.T) {
	const accounts = 3000
	whole := newShop(t, accounts, synopsis.Options{KeepRows: 20 * accounts, Seed: 1})
	sampled := newShop(t, accounts, synopsis.Options{KeepRows: 2 * accounts, Width: 1024, Seed: 1})
	var errors []float64
	covered := 0
	for account := range accounts {
		got, want := sampled.whole(sampled.byHandle(account)), whole.whole(whole.byHandle(account)).Rows
		errors = append(errors, got.Rows-want)
		if got.Source != wire.Exact && got.Low <= want && want <= got.High {
			covered++
		}
	}
	if mean, deviation := stat.MeanStdDev(errors, nil); math.Abs(mean) > 4*deviation/math.Sqrt(accounts) || covered < accounts*9/10 {
		t.Errorf("the error is %.2f ± %.2f, and %d of %d intervals cover", mean, deviation, covered, accounts)
	}
}

func TestAHeavyKeyOfASampledTableComesFromItsSketch(t *testing.T) {
	const accounts, heavy = 3000, 500
	s := newShop(t, accounts, synopsis.Options{KeepRows: 2 * accounts, Width: 1024, Seed: 1})
	for range heavy {
		s.buy(7)
	}
	s.Settle()
	problem := s.byHandle(7)
	problem.Relations, problem.Classes = problem.Relations[:2], problem.Classes[:1]
	if got := s.whole(problem); !near(got, heavy, 1.03) {
		t.Errorf("got %+v, want %d", got, heavy)
	}
}

func TestALookupThatRecursGetsASketch(t *testing.T) {
	s := newShop(t, 3000, synopsis.Options{KeepRows: 6000, Width: 1024, Seed: 1})
	s.SetTracked(nil)
	for account := range 200 {
		s.estimates(s.grouped(account + 100))
	}
	if s.Store.Pending() {
		t.Error("lookups of distinct keys cause a scan")
	}
	for range 3 {
		s.estimates(s.grouped(7))
	}
	s.Settle()
	if got := s.whole(s.grouped(7)); got.Source != wire.Sketch {
		t.Errorf("after three requests: %+v", got)
	}
}

// A full join cannot be brought up to date from the rows written, and neither can a sketch.
func TestARecentFigureIsNotCalledExactAndKeepsItsPosition(t *testing.T) {
	for keepRows, kind := range map[int]wire.JoinKind{1 << 20: wire.FullJoin, 0: wire.LeftJoin} {
		f := newForum(t, storetest.Full, synopsis.Options{KeepRows: keepRows, Seed: 1})
		f.declare()
		f.Settle()
		position, id := uint64(0), 100_000
		ask := func(inserts int) (wire.Plan, uint64) {
			var changes []catalog.Change
			for range inserts {
				id++
				changes = append(changes, catalog.Change{Table: f.votes.Table, Op: catalog.Insert, New: storetest.Ints(id, 0, 0)})
			}
			position++
			f.Store.ApplyThrough(changes, position)
			response := f.Estimate(t.Context(), request(f.unvoted(kind)))
			return wholeOf(f.unvoted(kind), response.Estimates), response.AppliedLSN
		}
		// On a stalled machine a figure may be too old to be reused, so this is tried again.
		for attempt := 0; ; attempt++ {
			f.Synced()
			first, firstAt := ask(1)
			recent, at := ask(1)
			if at == firstAt && recent.Rows == first.Rows && recent.Source != wire.Exact && recent.High > first.Rows+1 {
				break
			} else if at == firstAt || attempt == 20 {
				t.Fatalf("%+v at %d, then %+v at %d", first, firstAt, recent, at)
			}
		}
		for _, c := range []struct {
			inserts int
			synced  bool
		}{{1, true}, {500, false}} {
			if c.synced {
				f.Synced()
			}
			got, at := ask(c.inserts)
			if want := wholeOf(f.unvoted(kind), f.ByPasses(new(f.unvoted(kind)))); got != want || at != position {
				t.Errorf("keeping %d rows, after %+v: %+v at %d, want %+v at %d", keepRows, c, got, at, want, position)
			}
		}
	}
}

// Each transaction adds three lines, so an answer's position says what it must be.
func TestAnswersUnderWritesMatchTheirPosition(t *testing.T) {
	const accounts, transactions = 500, 300
	for _, keepRows := range []int{0, 2 * accounts, 40 * accounts} {
		s := newShop(t, accounts, synopsis.Options{KeepRows: keepRows, Width: 1024, Seed: 1})
		problems := []wire.Problem{s.byID(1), s.byHandle(2), s.grouped(3)}
		done := make(chan struct{})
		var readers sync.WaitGroup
		for _, problem := range append(problems, problems...) {
			readers.Go(func() {
				for {
					response := s.Estimate(t.Context(), request(problem))
					for _, plan := range response.Estimates.Plans {
						want := float64(10*accounts + 3*response.AppliedLSN)
						if plan.Relations == 0b1100 && plan.Source == wire.Exact && plan.Rows != want {
							t.Errorf("%+v at position %d, want %g", plan, response.AppliedLSN, want)
						}
					}
					select {
					case <-done:
						return
					default:
					}
				}
			})
		}
		for position := range uint64(transactions) {
			purchase := 3*accounts + int(position)
			changes := []catalog.Change{{Table: s.purchases.Table, New: storetest.Ints(purchase, 1, 0), Op: catalog.Insert}}
			for line := range 3 {
				changes = append(changes, catalog.Change{Table: s.lines.Table, New: storetest.Ints(4*purchase+line, purchase, line), Op: catalog.Insert})
			}
			s.Store.ApplyThrough(changes, position+1)
			s.estimates(problems[0])
		}
		close(done)
		readers.Wait()
	}
}

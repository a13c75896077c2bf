package planner_test

import (
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/testing/storetest"
	"github.com/pgsketch/pgsketch/synopsis"
)

// The filters on users and items range from a single row, whose sales are looked up by key, to all of them.
func TestSelectiveChainsThroughALargeTableAreExact(t *testing.T) {
	const keys, size = 2000, 100_000
	random := rand.New(rand.NewPCG(3, 4))
	w := newWorld(t, synopsis.Options{KeepRows: 2 * size, Seed: 1})
	users, items := w.Create(storetest.Default, catalog.Int4, catalog.Int4), w.Create(storetest.Default, catalog.Int4, catalog.Int4)
	sales := w.Create(storetest.Default, catalog.Int4, catalog.Int4, catalog.Int4, catalog.Int4)
	sale := func(id int64) catalog.Row {
		return storetest.Ints(int(id), random.IntN(keys)-1, random.IntN(keys)-1, random.IntN(10))
	}
	for id := range keys {
		w.Insert(users, storetest.Ints(id, id-1)) // so that a NULL is selected too
		w.Insert(items, storetest.Ints(id, id-1))
	}
	for id := range int64(size) {
		w.Insert(sales, sale(id))
	}
	w.Settle()

	for range 200 {
		for range 150 {
			at := random.IntN(size)
			w.Update(sales, at, sale(sales.Rows[at][0].Num))
		}
		w.Commit()
		userBound, itemBound, amount := 1<<random.IntN(12), 1<<random.IntN(12), random.IntN(5)
		problem := wire.Problem{
			Relations: []wire.Relation{
				where(relation(users), compare(0, wire.LessOrEqual, userBound)),
				where(relation(sales), compare(3, wire.GreaterOrEqual, amount)),
				where(relation(items), compare(0, wire.LessOrEqual, itemBound)),
			},
			Classes: [][]wire.ColumnRef{class(0, 1, 1, 1)},
		}
		anti := random.IntN(3) == 0
		if on := [][2]wire.ColumnRef{[2]wire.ColumnRef(class(1, 2, 2, 1))}; anti {
			problem.Specials = []wire.Special{{Kind: wire.AntiJoin, Left: 2, Right: 4, On: on}}
		} else {
			problem.Classes = append(problem.Classes, on[0][:])
		}

		matches := func(key catalog.Value, bound int) bool {
			return key.Presence == catalog.Present && key.Num < int64(bound)
		}
		want := 0.0
		for _, row := range sales.Rows {
			if matches(row[1], userBound) && matches(row[2], itemBound) != anti && row[3].Num >= int64(amount) {
				want++
			}
		}
		var backends sync.WaitGroup
		for range 2 {
			backends.Go(func() {
				if got := w.whole(problem); got.Rows != want || got.Source != wire.Exact {
					t.Errorf("users to %d, items to %d, anti %t: got %+v, want %g", userBound, itemBound, anti, got, want)
				}
			})
		}
		backends.Wait()
	}
}

package keptrows

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/arena"
	"github.com/pgsketch/pgsketch/internal/state/filter"
)

// model writes at random to a store and to a map, which is its slow twin.
type model struct {
	*rand.Rand
	store *Store
	rows  map[uint64]catalog.Row
}

const modelKeys = 900

func newModel(seed uint64) *model {
	return &model{rand.New(rand.NewPCG(seed, 1)), New(testTable, nil), map[uint64]catalog.Row{}}
}

func text(n int64) catalog.Value { return catalog.Value{Bytes: fmt.Append(nil, "k", n)} }

func (m *model) write(n int) {
	for range n {
		id := m.Uint64N(6000)
		if m.rows[id] != nil {
			m.store.Delete(id)
			delete(m.rows, id)
		}
		if m.IntN(4) == 0 {
			continue
		}
		row := catalog.Row{{Num: m.Int64N(30)}, {Num: m.Int64N(modelKeys)}, {Num: m.Int64N(30) << 40}, text(m.Int64N(modelKeys))}
		if m.IntN(5) == 0 {
			row[m.IntN(4)] = catalog.Value{Presence: catalog.Null}
		}
		m.store.Append(id, row, -1)
		m.rows[id] = row
	}
	if m.store.Wasteful() {
		m.store.Compact(m.store.Positions())
	}
}

func within(column int, low, high int64) *filter.Predicate {
	return &filter.Predicate{Op: filter.Within, Column: column, Spans: []filter.Span{{Low: low, High: high}}}
}

func (m *model) lookups() []*filter.Predicate {
	key, pair := m.Int64N(modelKeys), m.Int64N(30)<<40
	named := &filter.Predicate{Op: filter.OneOf, Column: textSlot, Keys: []uint64{catalog.Text.Key(text(key))}}
	return []*filter.Predicate{
		within(1, key, key), within(1, key, key+2), named,
		{Op: filter.Or, Args: []*filter.Predicate{named, within(1, key, key), named}},
		{Op: filter.And, Args: []*filter.Predicate{{Op: filter.IsNull, Column: 2, Negated: true}, named}},
		{Op: filter.And, Args: []*filter.Predicate{within(0, key%30, key%30), within(2, pair, pair)}},
	}
}

func ids(store *Store, positions []uint32) (ids []uint64) {
	for _, position := range positions {
		ids = append(ids, store.ID(int(position)))
	}
	slices.Sort(ids)
	return ids
}

// Readers check each snapshot while the writer goes on, so indexes and codes meet them in any order.
func TestSnapshotsKeepTheirRowsThroughIndexesAndCodes(t *testing.T) {
	m := newModel(1)
	var indexer Indexer
	var coder Coder
	var readers sync.WaitGroup
	defer readers.Wait()
	for range 120 {
		m.write(m.IntN(300))
		indexer.Fit(1 << 30)
		coder.Sweep()
		snapshot, rows, predicates := m.store.Snapshot(), maps.Clone(m.rows), m.lookups()
		readers.Go(func() {
			for _, p := range predicates {
				var want []uint64
				for id, row := range rows {
					if p.Match(testTable, row) {
						want = append(want, id)
					}
				}
				slices.Sort(want)
				positions, ok := indexer.LookUp(snapshot, p, 120)
				if got := ids(snapshot, positions); !ok || !slices.Equal(got, want) {
					t.Errorf("looking up %+v gives %v (%t), want %v", p, got, ok, want)
				}
				if got := snapshot.Select(p, new(arena.Arena[uint64])).Count(); got != len(want) {
					t.Errorf("selecting %+v gives %d rows, want %d", p, got, len(want))
				}
			}
			checkDegrees(t, &coder, snapshot, rows)
		})
	}
}

func checkDegrees(t *testing.T, coder *Coder, snapshot *Store, rows map[uint64]catalog.Row) {
	want, nulls := map[uint64]float64{}, 0.0
	for _, row := range rows {
		if key, ok := RowKey(testTable, row, []int{1}); ok {
			want[key]++
		} else {
			nulls++
		}
	}
	coded, keys := coder.Code([]Ref{{snapshot, []int{1}}})
	defer coded[0].Release()
	got := map[uint64]float64{}
	for code, degree := range coded[0].Degrees {
		if degree != 0 {
			got[keys[code-1]] = degree
		}
	}
	if !maps.Equal(got, want) || coded[0].Nulls != nulls {
		t.Errorf("the degrees of %d rows differ", len(rows))
	}
}

func TestDegreesGoBackToAnEarlierSnapshot(t *testing.T) {
	m := newModel(2)
	m.write(500)
	early, rows := m.store.Snapshot(), maps.Clone(m.rows)
	m.write(500)
	var coder Coder
	checkDegrees(t, &coder, m.store.Snapshot(), m.rows)
	checkDegrees(t, &coder, early, rows)
}

func TestTheWriterDoesNotWaitForCoding(t *testing.T) {
	m := newModel(3)
	m.write(500)
	var coder Coder
	checkDegrees(t, &coder, m.store.Snapshot(), m.rows)
	coder.mu.Lock() // as a long Code does
	coder.Forget(nil)
	held := coder.Bytes()
	coder.mu.Unlock()
	coder.Sweep()
	if held == 0 || coder.Bytes() != 0 {
		t.Errorf("%d bytes while coding and %d after", held, coder.Bytes())
	}
}

func TestAnIndexOutlivesItsRoomForNewRows(t *testing.T) {
	store := New(testTable, nil)
	var indexer Indexer
	indexer.Fit(1 << 30)
	for id := range int64(10 * minTail) {
		store.Append(uint64(id), catalog.Row{{}, {Num: id}, {}, {}}, -1)
		if id%500 != 0 {
			continue
		}
		if got, ok := indexer.LookUp(store.Snapshot(), within(1, id, id), 20); !ok || !slices.Equal(got, []uint32{uint32(id)}) {
			t.Fatalf("row %d is at %v (%t)", id, got, ok)
		}
	}
}

func TestIndexesKeepToTheirBudget(t *testing.T) {
	m := newModel(4)
	m.write(5000)
	one := indexBytes(m.store.Len())
	var indexer Indexer
	has := func(column int) bool { return indexer.Index(Ref{m.store.Snapshot(), []int{column}}) != nil }
	indexer.Fit(one)
	if _, ok := indexer.LookUp(m.store.Snapshot(), within(0, 0, 14), 50); ok || m.store.IndexBytes() != 0 {
		t.Error("a filter that half the rows pass got an index")
	}
	if !has(1) || has(textSlot) || m.store.IndexBytes() != one {
		t.Errorf("%d bytes of indexes with room for %d", m.store.IndexBytes(), one)
	}
	m.store.DropIdleIndexes()
	if m.store.LookupBytes() != one {
		t.Error("an index in use was dropped")
	}
	m.store.DropIdleIndexes()
	if m.store.LookupBytes() != 0 {
		t.Error("an idle index was kept")
	}
}

func TestCodesOfManyPartitionsGrowWithTheirRows(t *testing.T) {
	const partitions, rows = 200, 100
	var refs []Ref
	for partition := range int64(partitions) {
		store := New(testTable, nil)
		for i := range int64(rows) {
			store.Append(uint64(i), catalog.Row{{}, {Num: partition*rows + i}, {}, {}}, -1)
		}
		refs = append(refs, Ref{store.Snapshot(), []int{1}})
	}
	var coder Coder
	if _, keys := coder.Code(refs); len(keys) != partitions*rows || coder.Bytes() > 64*partitions*rows {
		t.Errorf("%d keys take %d bytes", len(keys), coder.Bytes())
	}
}

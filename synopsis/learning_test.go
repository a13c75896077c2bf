package synopsis_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
	"github.com/pgsketch/pgsketch/internal/testing/storetest"
	"github.com/pgsketch/pgsketch/synopsis"
)

const dimensions = 12

// star has a table of facts: an id, a key for each dimension, and as many measures. No key is declared.
type star struct {
	*storetest.Database
	t    *testing.T
	fact *storetest.Table
}

func newStar(t *testing.T, rows int, identity storetest.Identity, options synopsis.Options) *star {
	options.Seed, options.Width = 1, 1024
	s := &star{Database: storetest.New(t, options), t: t}
	s.fact = s.Create(identity, slices.Concat(
		slices.Repeat([]catalog.Type{catalog.Int4}, 1+dimensions), slices.Repeat([]catalog.Type{catalog.Timestamp}, dimensions))...)
	for id := range rows {
		s.fact.Rows = append(s.fact.Rows, factRow(id, 0))
	}
	s.fact.EstimatedRows = float64(rows)
	for range dimensions {
		dimension := s.Create(storetest.Default, catalog.Int4)
		for id := range 300 {
			dimension.Rows = append(dimension.Rows, storetest.Ints(id))
		}
	}
	s.Store.Track(func(*demand.Registry) []demand.Want { return nil })
	s.Settle()
	s.Scans = 0
	return s
}

func factRow(id, version int) catalog.Row {
	values := []int{id}
	for i := range dimensions {
		values = append(values, (id*(2*i+7)+version)%(200+i)-1)
	}
	for i := range dimensions {
		values = append(values, (id+i+version)<<33)
	}
	return storetest.Ints(values...)
}

func (s *star) view() (view synopsis.View) {
	s.Store.Read(func(v synopsis.View) { view = v })
	return view
}

func (s *star) state() *tablestate.Table {
	s.t.Helper()
	state, _, reason := s.view().Table(s.fact.OID)
	if state == nil {
		s.t.Fatalf("the facts are not served: %s", reason)
	}
	return state
}

// join does what a statement does that joins a dimension, counted from 1, and would use a sketch.
func (s *star) join(dimension int) {
	registry, key := s.view().Book, demand.Key{Table: s.fact.OID, Columns: []int{dimension}}
	registry.WantColumns(s.fact.Table, key.Columns)
	registry.Join([]demand.Key{key, {Table: s.Tables[dimension].OID, Columns: []int{0}}}, true)
	seed, _ := registry.Seed(key)
	registry.Observe([]demand.Want{{Table: s.fact.OID, Spec: standing.Unfiltered(key.Columns, seed)}}, true)
}

// build runs the builds that may start, with writes between each one's scan and its end. It returns how many of
// them scanned the facts.
func (s *star) build() (scans int) {
	for b := s.Store.NextBuild(); b != nil; b = s.Store.NextBuild() {
		if err := b.Scan(s.t.Context(), s.Scan); err != nil {
			s.t.Fatal(err)
		}
		if slices.Contains(b.Tables(), s.fact.Table) {
			scans++
			if status := s.Status(s.fact); status.State != "ready" || !strings.Contains(status.Detail, "scanned") {
				s.t.Errorf("during a scan: %+v", status)
			}
		}
		s.state()
		last := len(s.fact.Rows) - 1
		s.Update(s.fact, 5, factRow(5, last))
		s.Insert(s.fact, factRow(int(s.fact.Rows[last][0].Num)+1<<20, 1))
		s.Delete(s.fact, 9)
		b.Apply(s.Commit())
		s.Store.Install(b)
	}
	return scans
}

func (s *star) verify() {
	s.t.Helper()
	if equal, detail := s.Compare(s.fact); !equal {
		s.t.Fatal(detail)
	}
}

func TestAWorkloadsKeysTakeAtMostTwoScans(t *testing.T) {
	for name, c := range map[string]struct {
		gap       time.Duration
		memory    int64
		wantScans int
	}{
		"in quick succession":    {200 * time.Millisecond, 1 << 30, 1},
		"with pauses":            {3 * time.Second, 1 << 30, 2},
		"with no room for twins": {200 * time.Millisecond, 4 << 20, 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := newStar(t, 30_000, storetest.Full, synopsis.Options{Memory: c.memory, KeepRows: 8000})
				scans := 0
				for dimension := 1; dimension <= dimensions; dimension++ {
					s.join(dimension)
					time.Sleep(c.gap)
					scans += s.build()
				}
				time.Sleep(10 * time.Second)
				scans += s.build()
				if scans != c.wantScans || len(s.state().Keys) != dimensions || s.Store.Pending() {
					t.Errorf("%d keys after %d scans: %+v", len(s.state().Keys), scans, s.Status(s.fact))
				}
				s.verify()
			})
		})
	}
}

func TestAWorkloadThatNeverRestsStillGetsItsScan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStar(t, 3000, storetest.Full, synopsis.Options{Memory: 1 << 30, KeepRows: 1000})
		s.join(1)
		scans := 0
		for column := range s.fact.Columns {
			s.view().Book.WantColumns(s.fact.Table, []int{column})
			time.Sleep(time.Second / 2)
			scans += s.build()
		}
		if scans != 1 {
			t.Errorf("%d scans", scans)
		}
	})
}

func TestAWholeTableLearnsWithoutAScan(t *testing.T) {
	s := newStar(t, 5000, storetest.Default, synopsis.Options{Memory: 1 << 30, KeepRows: 1 << 20})
	s.Store.SetDomains([]catalog.Domain{{s.fact.Key(1), s.Tables[1].Key(0)}})
	s.build()
	if len(s.state().Keys) != 1 || len(s.state().Sketches) != 0 {
		t.Errorf("a declared key that no statement needs a sketch of: %+v", s.Status(s.fact))
	}
	for dimension := 1; dimension <= dimensions; dimension++ {
		s.join(dimension)
		s.build()
	}
	if s.Scans != 0 || len(s.state().Sketches) != dimensions || s.Store.Pending() {
		t.Errorf("%+v after %d scans", s.Status(s.fact), s.Scans)
	}
	if equal, detail := s.Compare(s.fact); !equal || detail != "" {
		t.Error(detail)
	}
}

func TestUnreadColumnsGoBeforeRowsAndComeBack(t *testing.T) {
	const rows, memory, measure = 40_000, 20 << 20, dimensions + 1
	for _, identity := range []storetest.Identity{storetest.Default, storetest.Keyless} {
		options := synopsis.Options{Memory: memory, KeepRows: 1 << 20, Width: 1024}
		s := newStar(t, rows, identity, options)
		var dropped []int
		for column := range s.fact.Columns {
			if s.state().Dropped(column) {
				dropped = append(dropped, column)
			}
		}
		if s.state().Whole == nil || len(dropped) < 3 || dropped[0] < measure {
			t.Fatalf("columns %v are dropped: %+v", dropped, s.Status(s.fact))
		}
		s.Update(s.fact, 7, factRow(7, 1)) // so that a scan meets the rows in another order
		s.Commit()
		s.view().Book.WantColumns(s.fact.Table, dropped[:2])
		s.Store.Hurry()
		if scans := s.build(); scans != 1 || s.state().Whole == nil || slices.ContainsFunc(dropped[:2], s.state().Dropped) {
			t.Fatalf("after %d scans: %+v", scans, s.Status(s.fact))
		}
		if used := s.Store.MemoryUsed(); used > memory/4*6/10 || s.Store.TwinParts(s.fact.OID) < 2 {
			t.Errorf("%d bytes are used, and a twin takes %d parts", used, s.Store.TwinParts(s.fact.OID))
		}
		saved := save(t, s.Store)
		s.Store = synopsis.New(options)
		if err := s.Store.Load(bytes.NewReader(saved)); err != nil || s.Store.Pending() {
			t.Fatalf("after a restart: %v, %+v", err, s.Status(s.fact))
		}
		s.verify()
		s.fact.Rows[rows/2][dropped[0]].Num++
		if equal, _ := s.Compare(s.fact); equal {
			t.Error("no part of the twin found a lost update")
		}
	}
}

func TestAKeyThatTurnsHeavyIsPromotedWithoutAScan(t *testing.T) {
	const key, rows = 777_777, 1500
	h := newHistory(t, storetest.Full, synopsis.Options{KeepRows: 8000, Width: 1024})
	h.track()
	h.insert(20_000)
	h.Settle()
	scans := h.Scans
	for range 2 {
		for range rows / 2 {
			h.nextID++
			row := h.row(h.nextID)
			row[1], row[3] = catalog.Value{Num: key}, catalog.Value{Num: 1}
			h.Insert(h.table, row)
		}
		h.Settle()
	}
	if _, heavy := h.state().Key([]int{1}).Profile.Heavy.Find(key); !heavy || h.Scans != scans {
		t.Fatalf("after %d scans, heavy is %v", h.Scans-scans, heavy)
	}
	for _, sketch := range h.state().Sketches {
		exact, _, _ := sketch.Read(sketch.Variants[0])
		var counted float64
		for i, weight := range exact.Weights {
			if exact.Keys[0][i] == key {
				counted += weight
			}
		}
		// With two keys, the earlier rows come from the sample.
		if tolerance := []float64{0.01, 0.2}[len(sketch.Keys)-1]; sketch.Keys[0][0] == 1 && (counted < rows*(1-tolerance) || counted > rows*(1+tolerance)) {
			t.Errorf("the sketch on %v has %v rows of the key", sketch.Keys, counted)
		}
	}
	h.verify(t, "after the promotion", "promoted")
}

func TestAHeavyKeyTakesAScanWhereNoRowsAreKept(t *testing.T) {
	const key = 777_777
	h := newHistory(t, storetest.Full, synopsis.Options{Width: 1024})
	h.insert(20_000)
	h.Settle()
	for range 500 {
		h.nextID++
		row := h.row(h.nextID)
		row[1] = catalog.Value{Num: key}
		h.Insert(h.table, row)
	}
	h.Settle()
	if _, heavy := h.state().Key([]int{1}).Profile.Heavy.Find(key); !heavy {
		t.Error("the key is still light")
	}
	h.verify(t, "after the scan", "")
}

func TestIndexesPushOutColumnsAndRowsButAreNeverDropped(t *testing.T) {
	const memory = 20 << 20
	s := newStar(t, 40_000, storetest.Default, synopsis.Options{Memory: memory, KeepRows: 1 << 20})
	keys := make([]int, dimensions)
	for i := range keys {
		keys[i] = 1 + i
	}
	s.view().Book.WantColumns(s.fact.Table, keys)
	indexes := func() (found []*keptrows.Index) {
		for _, key := range keys {
			found = append(found, s.view().Indexer.Index(keptrows.Ref{Store: s.state().Kept(), Columns: []int{key}}))
		}
		return found
	}
	for round := 0; slices.Contains(indexes(), nil) || s.Store.MemoryUsed() > memory/4*72/100; round++ {
		if round == 40 {
			t.Fatalf("the indexes never fit: %+v", s.Status(s.fact))
		}
		s.Store.NextBuild()
	}
	before := indexes()
	s.Store.NextBuild()
	if !slices.Equal(before, indexes()) || s.state().Whole != nil || slices.ContainsFunc(keys, s.state().Dropped) {
		t.Errorf("the indexes were made again, or the wrong thing was given up: %+v", s.Status(s.fact))
	}
}

func TestEvictedSketchesAreNotLearnedAgainAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStar(t, 15_000, storetest.Default, synopsis.Options{Memory: 20 << 20, KeepRows: 1 << 20})
		s.join(1)
		s.build()
		if len(s.state().Sketches) != 1 || !s.view().Room {
			t.Fatalf("%+v", s.Status(s.fact))
		}
		for id := 1 << 22; len(s.state().Sketches) > 0; {
			for range 5000 {
				id++
				s.Insert(s.fact, factRow(id, 0))
			}
			s.Commit()
		}
		s.Truncate(s.fact)
		s.Settle()
		s.Store.NextBuild()
		soon := s.view().Room
		time.Sleep(time.Hour)
		if soon || !s.view().Room {
			t.Errorf("room is %v after the eviction, and %v an hour later", soon, s.view().Room)
		}
	})
}

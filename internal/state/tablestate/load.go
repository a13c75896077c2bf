package tablestate

import (
	"runtime"
	"slices"
	"sync"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/standing"
)

const (
	// Staged rows are counted early if long text makes them take more than stagedBytes.
	stagedBytes  = 4 << 20
	rowsPerWeigh = 256
	maxLoaders   = 4
)

// loading is what a table holds only while it is scanned.
type loading struct {
	urgent bool
	// staged has the rows that the sketches have yet to count.
	staged  *keptrows.Store
	loaders []standing.Loader
}

// Load adds a row of a snapshot. Built must follow the last.
func (t *Table) Load(row catalog.Row) error {
	if len(t.hashed) > 0 {
		t.old = append(t.old[:0], row...)
		row = t.hash(t.old)
	}
	id, err := t.id(row)
	if err != nil {
		return err
	}
	t.keep(id, row, -1)
	t.updateSummaries(nil, row, id)
	if len(t.sketches) == 0 {
		return nil
	}
	if t.loading.staged == nil {
		t.loading.staged = keptrows.NewPartial(t.Shape, t.pinned())
		t.loading.staged.Expect(standing.WindowRows, false)
	}
	staged := t.loading.staged
	staged.Append(id, row, -1)
	if staged.Len() == standing.WindowRows || staged.Len()%rowsPerWeigh == 0 && staged.Bytes() > stagedBytes {
		t.sketchStaged()
	}
	return nil
}

func (t *Table) sketchStaged() {
	if staged := t.loading.staged; staged != nil {
		t.loading.staged = nil
		t.sketchAll(staged)
	}
}

// sketchAll adds the rows of a store to every sketch.
func (t *Table) sketchAll(store *keptrows.Store) {
	lacksKey := slices.ContainsFunc(t.pinned(), func(column int) bool { return !store.Has(column, false) })
	if lacksKey || slices.ContainsFunc(t.sketches, func(s *standing.Sketch) bool { return !s.Filter.Every(store.Has) }) {
		t.sketchEach(store)
		return
	}
	if t.loading.loaders == nil {
		t.loading.loaders = make([]standing.Loader, 1)
		if t.loading.urgent {
			t.loading.loaders = make([]standing.Loader, min(runtime.GOMAXPROCS(0), maxLoaders))
		}
	}
	groups := make(chan []*standing.Sketch, len(t.sketches))
	for group := range slices.Chunk(t.sketches, min(max(1, len(t.sketches)/len(t.loading.loaders)), standing.MaxGroup)) {
		groups <- group
	}
	close(groups)
	var running sync.WaitGroup
	for i := range t.loading.loaders {
		running.Go(func() {
			for group := range groups {
				t.loading.loaders[i].Load(store, group)
			}
		})
	}
	running.Wait()
}

// sketchEach is sketchAll a row at a time. It counts a value that the store lacks as drift.
func (t *Table) sketchEach(store *keptrows.Store) {
	columns := t.pinned()
	for _, position := range store.Positions() {
		t.updateSketches(nil, t.keptRow(store, int(position), columns))
	}
}

// keptRow returns some columns of a kept row, until its next call.
func (t *Table) keptRow(store *keptrows.Store, position int, columns []int) catalog.Row {
	t.new = slices.Grow(t.new[:0], len(t.Shape.Columns))[:len(t.Shape.Columns)]
	for _, column := range columns {
		t.new[column] = store.Value(position, column)
	}
	return t.new
}

// Built marks the end of a build's scan.
func (t *Table) Built() {
	t.sketchStaged()
	t.builtRows, t.loading = t.Rows, loading{}
	t.Flush()
	for column := range t.Summaries {
		top, _ := colsummary.Top(t.Summaries[column:column+1], 1)
		// A unique key has no frequent value to lose, so only a table that costs nothing to scan is rebuilt for it.
		if t.Cap == 0 && len(top) > 0 && (top[0].Count > 1 || t.Rows < tinyRows) && (t.topRows == 0 || int64(top[0].Count) < t.topRows) {
			t.topRows = int64(top[0].Count)
		}
	}
}

package tablestate

import (
	"slices"

	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

// Derived is keys and sketches that were made from the rows of a whole table, with no scan.
type Derived struct {
	// State has them, and no rows.
	State  *Table
	design Design
	mark   keptrows.Mark
}

// Derive makes the keys and sketches of a design from a whole table, or a Snapshot of one. It returns nil if the
// table has given up a column that they read.
func (t *Table) Derive(design Design) *Derived {
	if t.Whole == nil || slices.ContainsFunc(design.columns(), t.Dropped) {
		return nil
	}
	state := empty(t.Shape, t.seed)
	state.Whole, design.NoSummaries = t.Whole, true
	state.Attach(design)
	state.Whole, state.loading = nil, loading{}
	return &Derived{state, design, t.Whole.Mark()}
}

func (d Design) columns() (columns []int) {
	for _, key := range d.Keys {
		columns = append(columns, key.Columns...)
	}
	for _, spec := range d.Specs {
		columns = append(columns, spec.Columns()...)
	}
	return columns
}

// TakeDerived gives a table what Derive made of it earlier, and reports whether it still could.
func (t *Table) TakeDerived(d *Derived) bool {
	if t.Whole == nil || slices.ContainsFunc(d.design.columns(), t.Dropped) {
		return false
	}
	if changes, ok := t.Whole.Since(d.mark); ok {
		d.State.catchUp(t.Whole, changes)
	} else {
		d = t.Derive(d.design)
	}
	d.State.Flush()
	keys := slices.Clone(t.Keys)
	for _, key := range d.State.Keys {
		if i := slices.IndexFunc(keys, func(k Key) bool { return slices.Equal(k.Columns, key.Columns) }); i < 0 {
			keys = append(keys, key)
		} else if keys[i].Profile != key.Profile {
			keys[i] = key
		}
	}
	t.Keys, t.Edition = keys, editions.Add(1)
	for _, sketch := range d.State.sketches {
		t.Put(sketch)
		t.Drift = max(t.Drift, sketch.Drift)
	}
	t.Whole.Pin(t.pinned())
	if !t.NoSummaries {
		t.addActivity()
	}
	return true
}

// catchUp applies a store's changes to the sketches alone.
func (t *Table) catchUp(store *keptrows.Store, changes keptrows.Changes) {
	columns := t.pinned()
	for position := changes.From; position < store.Len(); position++ {
		t.updateSketches(nil, t.keptRow(store, position, columns))
	}
	for _, position := range changes.Deleted {
		t.updateSketches(t.keptRow(store, int(position), columns), nil)
	}
}

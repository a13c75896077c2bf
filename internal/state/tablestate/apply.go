package tablestate

import (
	"errors"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/simd"
)

var (
	errNoIdentity = errors.New("a change did not identify its row")
	errNoSuchRow  = errors.New("a change named a row that the table did not have")
)

// id hashes what identifies a row: its key or, with none, all that we read of it.
func (t *Table) id(row catalog.Row) (id uint64, err error) {
	for _, column := range t.identity {
		if row[column].Presence == catalog.Unknown {
			return 0, errNoIdentity
		}
		id = keymap.Combine(id, identityKey(t.Shape.Columns[column].Type, row[column]))
	}
	for _, added := range t.added {
		if row[added.column].Presence == catalog.Unknown {
			return 0, errNoIdentity
		}
		if key := identityKey(t.Shape.Columns[added.column].Type, row[added.column]); key != added.defaultKey {
			id = keymap.Combine(keymap.Combine(id, uint64(added.column)), key)
		}
	}
	return id, nil
}

func identityKey(typ catalog.Type, value catalog.Value) uint64 {
	const nullKey = 0x2545f4914f6cdd1d
	if value.Presence == catalog.Null {
		return nullKey
	}
	return typ.Key(value)
}

// Apply follows a change that was committed at about some time. After an error the state is wrong.
func (t *Table) Apply(change *catalog.Change, now time.Time) (err error) {
	t.Writes++
	t.removed = t.removed || change.Op != catalog.Insert
	if change.Op == catalog.Truncate {
		t.truncate()
		return nil
	}
	var old, row catalog.Row
	var id uint64
	position := -1
	if change.Op != catalog.Insert {
		t.old = append(t.old[:0], change.Old...)
		old = t.hash(t.old)
		if id, err = t.id(old); err != nil {
			return err
		}
		if position, err = t.remove(id); err != nil {
			return err
		}
	}
	if change.Op != catalog.Delete {
		t.new = append(t.new[:0], change.New...)
		row = t.hash(t.new)
		if id, err = t.id(row); err != nil {
			return err
		}
	}
	if t.Whole != nil && position >= 0 && len(t.Keys)+len(t.sketches) > 0 {
		t.Whole.Fill(old, position)
		t.Whole.Fill(row, position)
	}
	sketched, summarized := t.updateSketches(old, row), t.updateSummaries(old, row, id)
	if !sketched || !summarized {
		t.Drift++
	}
	t.watch(old, row, now)
	if row == nil {
		return nil
	}
	// Only now: a sketch that could follow just the sampled rows would drift in a way that is not counted.
	if t.Sample != nil && position >= 0 {
		t.Sample.Rows.Fill(row, position)
	}
	t.keep(id, row, position)
	return nil
}

func (t *Table) keep(id uint64, row catalog.Row, old int) {
	t.Rows++
	t.digest += simd.Mix(id)
	if !t.part.Has(id) {
		return
	}
	if t.Sample != nil {
		t.Sample.Insert(id, row, old)
	} else if t.Whole != nil {
		t.Whole.Append(id, row, old)
		if t.Rows > int64(t.Cap) {
			t.Limit(t.Cap)
		}
	}
}

// remove deletes a row, and returns the position at which it was kept, or -1.
func (t *Table) remove(id uint64) (position int, err error) {
	t.Rows--
	t.digest -= simd.Mix(id)
	position = -1
	if t.Sample != nil {
		position = t.Sample.Delete(id)
	} else if t.Whole != nil {
		position = t.Whole.Delete(id)
	}
	if t.Rows < 0 || t.Whole != nil && position < 0 && t.part.Has(id) {
		return -1, errNoSuchRow
	}
	return position, nil
}

// updateSketches replaces a row by another, either of which may be nil. It reports whether every sketch could.
func (t *Table) updateSketches(old, row catalog.Row) (followed bool) {
	followed = true
	for _, sketch := range t.sketches {
		if old != nil && !sketch.Knows(old) || row != nil && !sketch.Knows(row) {
			// The old version stays in, which keeps the count right through an update.
			sketch.Drift++
			if row == nil {
				sketch.Lost++
			}
			followed = false
			continue
		}
		if old != nil && row != nil && sketch.Same(old, row) {
			continue
		}
		if old != nil {
			sketch.Add(t.Shape, old, -1)
		}
		if row != nil {
			sketch.Add(t.Shape, row, 1)
		}
	}
	return followed
}

// watch tells the keys' watches and activity summaries of a change.
func (t *Table) watch(old, row catalog.Row, now time.Time) {
	for _, key := range t.Keys {
		before, had := t.keyOf(old, key.Columns)
		after, has := t.keyOf(row, key.Columns)
		var gain int64
		if has && (old == nil || had && before != after || old[key.Columns[0]].Presence == catalog.Null) {
			gain = 1
			key.Add(after, 1)
		}
		lost := had && (!has || before != after)
		if lost {
			key.Add(before, -1)
		}
		if activity := t.Activity[key.Columns[0]]; activity != nil && len(key.Columns) == 1 {
			if lost {
				t.updateSummary(summaryUpdate{summary: activity, value: old[key.Columns[0]], delta: -1, at: now})
			}
			if has {
				t.updateSummary(summaryUpdate{summary: activity, value: row[key.Columns[0]], delta: gain, at: now})
			}
		}
	}
}

func (t *Table) keyOf(row catalog.Row, columns []int) (uint64, bool) {
	if row == nil {
		return 0, false
	}
	return keptrows.RowKey(t.Shape, row, columns)
}

func (t *Table) truncate() {
	t.Rows, t.digest, t.Drift, t.SummaryDrift, t.Edition = 0, 0, 0, 0, editions.Add(1)
	if t.Sample != nil {
		t.Sample.Truncate(t.Sample.Rows.Empty())
	} else if t.Whole != nil {
		t.Whole = t.Whole.Empty()
	}
	for _, sketch := range t.sketches {
		sketch.Truncate()
	}
	for column, summary := range t.Summaries {
		if summary != nil {
			t.Summaries[column] = colsummary.New(t.Shape.Columns[column].Type, summary.Options())
		}
	}
}

// Flush makes all that was applied readable.
func (t *Table) Flush() {
	t.flushSummaries()
	for _, sketch := range t.sketches {
		sketch.Flush()
	}
	if t.Sample != nil {
		t.Sample.Tidy()
	} else if t.Whole != nil && t.Whole.Wasteful() {
		t.Whole.Compact(t.Whole.Positions())
	}
}

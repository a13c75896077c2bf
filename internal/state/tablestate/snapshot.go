package tablestate

import (
	"slices"
	"sync/atomic"

	"github.com/pgsketch/pgsketch/internal/state/standing"
)

var editions atomic.Uint64

// Snapshot returns a flushed table as it is now, for reading only. It counts as a write, and its cost does not
// depend on the rows. Two things in it move on: the summaries, which can be ahead of it by whole flushes, and
// the watches of its keys, of which only the profile may be read.
func (t *Table) Snapshot() *Table {
	if t.queue == nil {
		t.queue = &summaryQueue{}
	}
	frozen := *t
	frozen.Summaries, frozen.Activity = slices.Clone(t.Summaries), slices.Clone(t.Activity)
	if t.Sample != nil {
		frozen.Sample = t.Sample.Snapshot()
	} else if t.Whole != nil {
		frozen.Whole = t.Whole.Snapshot()
	}
	frozen.Sketches, frozen.sketches = make(map[string]*standing.Sketch, len(t.Sketches)), nil
	for id, sketch := range t.Sketches {
		frozen.Sketches[id] = sketch.Snapshot()
		frozen.sketches = append(frozen.sketches, frozen.Sketches[id])
	}
	return &frozen
}

package tablestate

import (
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/standing"
)

// Promote gives a sampled table a profile that was extended from one of its own. From now on its sketches count the
// added keys exactly. The sample stays as it is: its uniform part has enough rows of a heavy key.
func (t *Table) Promote(from, to *heavykeys.Profile) {
	t.Keys, t.Edition = slices.Clone(t.Keys), editions.Add(1)
	for i, key := range t.Keys {
		if key.Profile == from {
			t.Keys[i].Watch = key.Promoted(to)
		}
	}
	for _, sketch := range slices.Clone(t.sketches) {
		switch {
		case !slices.Contains(sketch.Profiles, from):
		case len(sketch.Keys) == 1 || sketch.Filter.Every(t.Sample.Rows.Has):
			sketch.Promote(from, to, t.sampledTuples(sketch))
		default:
			t.Drop(sketch.ID())
		}
	}
}

// sampledTuples yields the keys of the sampled rows that a sketch counts, each with the rows that it stands for.
func (t *Table) sampledTuples(sketch *standing.Sketch) func(yield func([]uint64, int64) bool) {
	return func(yield func([]uint64, int64) bool) {
		rows, keys := t.Sample.Rows, make([]uint64, len(sketch.Keys))
		for _, position := range rows.Positions() {
			counts := rows.Matches(sketch.Filter, int(position))
			for i := 0; i < len(keys) && counts; i++ {
				keys[i], counts = rows.Key(int(position), sketch.Keys[i])
			}
			if counts && !yield(keys, int64(math.Round(t.Sample.Weights[position]))) {
				return
			}
		}
	}
}

package standing

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/state/filter"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

func TestLoadEqualsAddingEachRow(t *testing.T) {
	table := &catalog.Table{Columns: []catalog.Column{{Type: catalog.Int4}, {Type: catalog.Text}, {Type: catalog.Int2}}}
	profile := &heavykeys.Profile{Seed: 1, Heavy: convsketch.NewHeavy([]uint64{0, 1, 2}), Degrees: []float32{9, 3, 1}, Floor: 1}
	filters := []*filter.Predicate{nil, {Op: filter.Within, Column: 2, Spans: []filter.Span{{Low: 1, High: 3}}}, {Op: filter.IsNull, Column: 1}}
	var loaded, added []*Sketch
	for _, keys := range [][][]int{nil, {{0}}, {{2}}, {{0}, {1}}, {{0, 1}, {2}}} {
		for _, predicate := range filters {
			spec := &Spec{Filter: predicate, Keys: keys, Variants: make([]Variant, 1)}
			var profiles []*heavykeys.Profile
			for lane := range keys {
				spec.Variants[0] = append(spec.Variants[0], convsketch.Attribute{Domain: 1, Lane: uint8(lane), Signs: 1})
				profiles = append(profiles, profile)
			}
			loaded, added = append(loaded, New(spec, profiles, 1024)), append(added, New(spec, profiles, 1024))
		}
	}

	random, store := rand.New(rand.NewPCG(1, 2)), keptrows.NewPartial(table, []int{0, 1, 2})
	for id := range uint64(2*WindowRows + 77) {
		row := catalog.Row{{Num: random.Int64N(1 + random.Int64N(500))}, {Bytes: fmt.Append(nil, random.IntN(900))}, {Num: random.Int64N(8)}}
		if column := random.IntN(30); column < len(row) {
			row[column] = catalog.Value{Presence: catalog.Null}
		}
		store.Append(id, row, -1)
		if id%1000 == 999 {
			store.Delete(id)
			continue
		}
		for _, sketch := range added {
			sketch.Add(table, row, 1)
		}
	}
	new(Loader).Load(store, loaded)
	for i, sketch := range added {
		sketch.Flush()
		if sketch.Rows == 0 || !sketch.Equal(loaded[i]) {
			t.Errorf("keys %v, filter %+v: %d rows were added and %d loaded, or the counters differ", sketch.Keys, sketch.Filter, sketch.Rows, loaded[i].Rows)
		}
	}
}

func TestThinningLeavesRoomWhereEveryKeyIsVeryHeavy(t *testing.T) {
	const keys = 200
	table := &catalog.Table{Columns: []catalog.Column{{Type: catalog.Int4}, {Type: catalog.Int4}}}
	var heavy []uint64
	var degrees []float32
	for key := range keys {
		heavy, degrees = append(heavy, uint64(key)), append(degrees, float32(math.Exp2(float64(keys-key)/8)))
	}
	profile := &heavykeys.Profile{Seed: 1, Heavy: convsketch.NewHeavy(heavy), Degrees: degrees, Floor: 1}
	spec := &Spec{Keys: [][]int{{0}, {1}}, Variants: []Variant{{{Domain: 1, Signs: 1}, {Domain: 1, Lane: 1, Signs: 1}}}}
	sketch, thinnings := New(spec, []*heavykeys.Profile{profile, profile}, 1024), 0
	for _, tuple := range rand.New(rand.NewPCG(1, 2)).Perm(keys * keys) {
		before := sketch.exact.rate
		sketch.Add(table, catalog.Row{{Num: int64(tuple / keys)}, {Num: int64(tuple % keys)}}, 1)
		if sketch.exact.rate != before {
			thinnings++
		}
	}
	if thinnings == 0 || thinnings > 8 {
		t.Errorf("the tuples were thinned %d times", thinnings)
	}
}

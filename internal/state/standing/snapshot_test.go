package standing

import (
	"math/rand/v2"
	"reflect"
	"sync"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/joinsketch"
)

// The sketch passes from exact tuples to counters on the way, and through several copies of them.
func TestASnapshotEqualsASketchThatStoppedThere(t *testing.T) {
	table := &catalog.Table{Columns: []catalog.Column{{Type: catalog.Int4}}}
	spec := Unfiltered([]int{0}, 7)
	profiles := []*heavykeys.Profile{heavykeys.NewProfile(7, []heavykeys.KeyCounts{{Top: []joinsketch.Item{{Key: 1, Count: 9}}}}, 9)}
	random := rand.New(rand.NewPCG(1, 2))
	var keys []int64
	add := func(s *Sketch, keys []int64) {
		for _, key := range keys {
			s.Add(table, catalog.Row{{Num: key / 2}}, 1-2*(key%2))
		}
		s.Flush()
	}
	shared := New(spec, profiles, 1024)
	var readers sync.WaitGroup
	defer readers.Wait()
	for range 100 {
		from := len(keys)
		for range random.IntN(40) {
			keys = append(keys, random.Int64N(1+random.Int64N(2000)))
		}
		add(shared, keys[from:])
		snapshot, want := shared.Snapshot(), New(spec, profiles, 1024)
		add(want, keys)
		readers.Go(func() {
			for _, variant := range spec.Variants {
				exact, rest, ok := snapshot.Read(variant)
				wantExact, wantRest, _ := want.Read(variant)
				if !ok || snapshot.Rows != want.Rows || !reflect.DeepEqual(exact, wantExact) || !reflect.DeepEqual(rest, wantRest) {
					t.Errorf("the snapshot of %d rows differs", want.Rows)
				}
			}
		})
	}
}

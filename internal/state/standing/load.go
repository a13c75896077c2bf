package standing

import (
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/arena"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/simd"
)

const (
	// WindowRows is how many rows are counted at a time: enough to pay for bringing a sketch into the cache.
	WindowRows = 1 << 15
	// MaxGroup is how many sketches Load should be given at once. Each takes a bitmap of all the rows.
	MaxGroup = 32
)

// Loader does what Sketch.Add does, for many rows and sketches at once. Filters run as vector kernels, and each key
// is hashed and looked up once for all the sketches. The zero Loader is ready for use by one goroutine.
type Loader struct {
	bitmaps   arena.Arena[uint64]
	keys      []*keyWindow
	positions []uint32
	light     [][]uint64
}

// keyWindow is one join key in a window of rows.
type keyWindow struct {
	columns []int
	profile *heavykeys.Profile
	fresh   bool
	values  []uint64
	null    []bool
	heavy   []bool
}

// Load adds the rows of a store, which must have every column that the sketches read. They must have no snapshots.
func (l *Loader) Load(store *keptrows.Store, sketches []*Sketch) {
	selected := make([]keptrows.Bitmap, len(sketches))
	for i, s := range sketches {
		selected[i] = store.Select(s.Filter, &l.bitmaps)
		s.Rows += int64(selected[i].Count())
	}
	for from := 0; from < store.Len(); from += WindowRows {
		for _, key := range l.keys {
			key.fresh = false
		}
		for i, s := range sketches {
			if len(s.Keys) == 0 {
				continue
			}
			window := selected[i][from/64 : min((from+WindowRows)/64, len(selected[i]))]
			l.positions = simd.Positions(slices.Grow(l.positions[:0], 64*len(window)), window)
			if len(l.positions) == 0 {
				continue
			}
			keys := make([]*keyWindow, len(s.Keys))
			for k := range keys {
				keys[k] = l.key(s.Keys[k], s.Profiles[k])
				keys[k].read(store, from)
			}
			l.count(s, keys)
		}
	}
	l.bitmaps.Reset(WindowRows * MaxGroup * 8)
}

func (l *Loader) key(columns []int, profile *heavykeys.Profile) *keyWindow {
	for _, key := range l.keys {
		if key.profile == profile && slices.Equal(key.columns, columns) {
			return key
		}
	}
	l.keys = append(l.keys, &keyWindow{columns: columns, profile: profile})
	return l.keys[len(l.keys)-1]
}

func (w *keyWindow) read(store *keptrows.Store, from int) {
	if w.fresh {
		return
	}
	w.fresh, w.values, w.null, w.heavy = true, w.values[:0], w.null[:0], w.heavy[:0]
	store.EachKey(w.columns, from, min(from+WindowRows, store.Len()), func(values []uint64, null []bool) {
		w.values, w.null = append(w.values, values...), append(w.null, null...)
	})
	for _, value := range w.values {
		_, heavy := w.profile.Heavy.Find(value)
		w.heavy = append(w.heavy, heavy)
	}
}

// count adds the rows at l.positions.
func (l *Loader) count(s *Sketch, keys []*keyWindow) {
	for len(l.light) < len(keys) {
		l.light = append(l.light, nil)
	}
	light := l.light[:len(keys)]
	for _, at := range l.positions {
		var null, heavy bool
		for i, key := range keys {
			s.keys[i], null, heavy = key.values[at], null || key.null[at], heavy || key.heavy[at]
		}
		switch {
		case null:
		case heavy || s.rest == nil:
			s.exact.add(s.keys, 1)
			s.adapt()
		default:
			for i, key := range s.keys {
				light[i] = append(light[i], key)
			}
		}
	}
	s.flush(light, 1)
}

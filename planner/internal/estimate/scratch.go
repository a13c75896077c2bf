package estimate

import (
	"sync"

	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

// keptElements is the longest list that scratch memory keeps for the next session.
const keptElements = 4096

// scratch is the memory of a session's lookups. Sessions take turns with it, so it is still in the processor's cache,
// which fresh memory never is.
type scratch struct {
	reaches  slab[reach]
	hits     slab[hit]
	keyLists slab[uint64]
	places   slab[uint32]
	counts   slab[float64]
	matches  []keptrows.Match
	starts   [64]*reach // the few rows of each relation, or nil
}

var scratches = sync.Pool{New: func() any { return &scratch{} }}

func (s *scratch) release() {
	s.reaches.reset()
	s.hits.reset()
	s.keyLists.reset()
	s.places.reset()
	s.counts.reset()
	clear(s.starts[:])
	if cap(s.matches) > keptElements {
		s.matches = nil
	}
	scratches.Put(s)
}

// slab hands out short lists from one long one.
type slab[T any] struct{ taken []T }

// take returns n zero elements.
func (s *slab[T]) take(n int) []T {
	if n > keptElements {
		return make([]T, n)
	}
	if len(s.taken)+n > cap(s.taken) {
		s.taken = make([]T, 0, min(2*(cap(s.taken)+n), keptElements))
	}
	from := len(s.taken)
	s.taken = s.taken[:from+n]
	return s.taken[from : from+n : from+n]
}

func (s *slab[T]) add(value T) *T {
	added := &s.take(1)[0]
	*added = value
	return added
}

// grow returns a list with room for n more elements.
func (s *slab[T]) grow(list []T, n int) []T {
	if len(list)+n <= cap(list) {
		return list
	}
	return append(s.take(2*len(list) + n)[:0], list...)
}

func (s *slab[T]) reset() {
	clear(s.taken)
	s.taken = s.taken[:0]
}

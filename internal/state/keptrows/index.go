package keptrows

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/pgsketch/pgsketch/internal/base/mix"
)

// An index has room for one more row in tailDivisor, and minTail besides. Then it is built anew.
const (
	tailDivisor = 8
	minTail     = 2048
)

// Index finds the rows that have a key. It serves every snapshot of a store up to the latest that it has seen,
// so it lists deleted rows too. Readers extend it, and the writer never touches it.
type Index struct {
	columns []int
	shift   int
	// The positions below built are sorted by bucket, and starts has where each bucket begins.
	built             int
	starts, positions []uint32

	// Later ones are chained, latest first. Both arrays hold a position + 1, or 0 at the end of a chain.
	extending sync.Mutex
	heads     []atomic.Uint32
	next      []uint32
	covered   atomic.Int64
}

// indexShape returns the sizes of an index of a number of rows.
func indexShape(rows int) (shift, heads, tail int) {
	tail = rows/tailDivisor + min(minTail, rows/2+64)
	return bits.Len(uint(rows / 2)), 1 << bits.Len(uint(tail/2)), tail
}

func indexBytes(rows int) int64 {
	shift, heads, tail := indexShape(rows)
	return 4 * int64(1<<shift+rows+heads+tail)
}

// bucket keeps neighbouring keys together, so that serial keys do not collide and their build is sequential.
func (x *Index) bucket(key uint64) uint64 { return (key + mix.Bits(key>>x.shift)) & (1<<x.shift - 1) }

func (x *Index) head(key uint64) *atomic.Uint32 {
	return &x.heads[mix.Bits(key)&uint64(len(x.heads)-1)]
}

// NewIndex returns an index that no budget counts. Indexer keeps those that last.
func NewIndex(ref Ref) *Index {
	rows := ref.Store.Len()
	shift, heads, tail := indexShape(rows)
	x := &Index{
		columns: ref.Columns, shift: shift, built: rows, starts: make([]uint32, 1<<shift+2),
		heads: make([]atomic.Uint32, heads), next: make([]uint32, tail),
	}
	x.covered.Store(int64(rows))
	// A counting sort. The counts stand two places up, so that filling the buckets leaves their starts in place.
	ref.eachKey(0, func(_ int, key uint64) { x.starts[x.bucket(key)+2]++ })
	for i := 1; i < len(x.starts); i++ {
		x.starts[i] += x.starts[i-1]
	}
	x.positions = make([]uint32, x.starts[len(x.starts)-1])
	ref.eachKey(0, func(position int, key uint64) {
		at := &x.starts[x.bucket(key)+1]
		x.positions[*at] = uint32(position)
		*at++
	})
	return x
}

// eachKey visits the keys that are not NULL, from a position on.
func (r Ref) eachKey(position int, visit func(position int, key uint64)) {
	r.Store.EachKey(r.Columns, position, r.Store.Len(), func(keys []uint64, null []bool) {
		for i, key := range keys {
			if !null[i] {
				visit(position+i, key)
			}
		}
		position += len(keys)
	})
}

// extend makes the index cover a store, and reports whether it has the room.
func (x *Index) extend(store *Store) bool {
	if int64(store.Len()) <= x.covered.Load() {
		return true
	}
	if store.Len() > x.built+len(x.next) {
		return false
	}
	x.extending.Lock()
	defer x.extending.Unlock()
	for position := int(x.covered.Load()); position < store.Len(); position++ {
		if key, ok := store.Key(position, x.columns); ok {
			head := x.head(key)
			x.next[position-x.built] = head.Load()
			head.Store(uint32(position + 1))
		}
	}
	x.covered.Store(max(x.covered.Load(), int64(store.Len())))
	return true
}

// Columns returns those of the key.
func (x *Index) Columns() []int { return x.columns }

// Sorted returns positions among which are those of a key's rows, but for the Later ones. They must not be changed.
func (x *Index) Sorted(key uint64) []uint32 {
	bucket := x.bucket(key)
	return x.positions[x.starts[bucket]:x.starts[bucket+1]]
}

// HasLater reports whether Later would return anything.
func (x *Index) HasLater(key uint64) bool {
	return x.covered.Load() > int64(x.built) && x.head(key).Load() != 0
}

// Later is Sorted for the rows that came after the index was built. Some may be past the end of a snapshot.
func (x *Index) Later(key uint64) (positions []uint32) {
	for link := x.head(key).Load(); link != 0; link = x.next[int(link-1)-x.built] {
		positions = append(positions, link-1)
	}
	return positions
}

// Match is a row that has one of the keys looked for.
type Match struct {
	// Key is the key's place in the list.
	Key, Position uint32
}

// Append appends the rows of a store that have some keys, deleted ones included. It takes the keys and the rows
// that it looks at from steps, and gives up if they would make that negative.
//
// Nearly every read here misses the processor's cache. So each kind has a loop of its own, in which none waits for
// the one before.
func (x *Index) Append(matches []Match, store *Store, keys []uint64, steps *int) (_ []Match, ok bool) {
	cost := len(keys)
	for _, key := range keys {
		bucket := x.bucket(key)
		cost += int(x.starts[bucket+1] - x.starts[bucket])
	}
	if cost > *steps {
		return matches, false
	}
	*steps -= cost
	first := len(matches)
	for i, key := range keys {
		bucket := x.bucket(key)
		for _, position := range x.positions[x.starts[bucket]:x.starts[bucket+1]] {
			matches = append(matches, Match{uint32(i), position})
		}
	}
	if store.Len() > x.built {
		for i, key := range keys {
			for link := x.head(key).Load(); link != 0; link = x.next[int(link-1)-x.built] {
				if *steps == 0 {
					return matches[:first], false
				}
				*steps--
				matches = append(matches, Match{uint32(i), link - 1})
			}
		}
	}
	kept := first
	for _, m := range matches[first:] {
		if int(m.Position) >= store.Len() {
			continue
		}
		var same int
		if own, _ := store.Key(int(m.Position), x.columns); own == keys[m.Key] {
			same = 1
		}
		matches[kept], kept = m, kept+same
	}
	return matches[:kept], true
}

package keptrows

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pgsketch/pgsketch/internal/base/keymap"
)

// denseRatio is how many slots a row may cost for its key to be found without hashing.
const denseRatio = 4

// codesPerRow is how many degrees a row may cost.
const codesPerRow = 4

// Coded is a join key whose values have been numbered. Code 0 is NULL.
type Coded struct {
	// Codes has the code of each position of the store.
	Codes []uint32
	// Degrees has the number of rows of each code. It may be short of the last codes, which have none.
	// Degrees[0] is 0: those rows are counted in Nulls. Degrees is nil if the codes far outnumber the rows, as in one
	// of many partitions.
	Degrees []float64
	Nulls   float64

	readers *atomic.Int32
}

// Release ends the use of Degrees, which can then follow the next snapshot without being copied.
func (c Coded) Release() { c.readers.Add(-1) }

// Coder numbers the values of join keys, so that keys which join have the same codes and a join becomes
// array arithmetic. It is a cache: it catches up with a snapshot when asked, and can be emptied at any time.
// It is safe for concurrent use, and only Code ever waits.
type Coder struct {
	mu      sync.Mutex
	entries map[*numbering][]*entry
	spaces  uint64

	bytes atomic.Int64
	// These ask whoever next holds mu to drop the entries of retired stores, the idle ones, or all of them.
	sweepDue, trimDue, emptyDue atomic.Bool
}

// space is one set of codes, shared by the keys that have been joined to one another.
type space struct {
	age  uint64
	keys keymap.Map
	// coded is the number of positions that its entries cover. With far more keys than that, most are gone.
	coded int
}

// entry is one key of one store. Codes and dead are those of the latest snapshot that it has seen.
type entry struct {
	Coded
	columns []int
	space   *space
	dead    []uint32
	counted Mark // the moment that Degrees reflects
	idle    bool // since the last DropIdle
}

// Code numbers some keys alike. Code c, for c > 0, stands for the value keys[c-1]. The results must not be
// changed, and must be released.
func (c *Coder) Code(refs []Ref) (coded []Coded, keys []uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	entries := make([]*entry, len(refs))
	var shared *space
	for i, ref := range refs {
		entries[i] = c.entry(ref)
		// Always moving to the oldest space means that no key moves back and forth.
		if s := entries[i].space; s != nil && s.keys.Len() <= 2*s.coded+minDead && (shared == nil || s.age < shared.age) {
			shared = s
		}
	}
	if shared == nil {
		c.spaces++
		shared = &space{age: c.spaces, keys: *keymap.Dense(denseLimit(refs))}
	}
	grew := false
	for i, e := range entries {
		before := e.bytes()
		if e.space != shared {
			e.leave()
			*e = entry{columns: e.columns, space: shared, Coded: Coded{readers: new(atomic.Int32)}}
			before = 0
		}
		e.extend(refs[i].Store)
		grew = grew || e.bytes() != before
	}
	for i, e := range entries {
		before, store := e.bytes(), refs[i].Store
		if shared.keys.Len() > codesPerRow*len(e.Codes)+minDead {
			e.Degrees, e.Nulls, e.counted = nil, 0, Mark{}
		} else {
			e.countAt(store.Mark())
		}
		e.readers.Add(1)
		e.idle = false
		coded = append(coded, Coded{e.Codes[:store.Len()], e.Degrees, e.Nulls, e.readers})
		grew = grew || e.bytes() != before
	}
	if grew || c.sweepDue.Load() {
		c.sweep()
	}
	return coded, shared.keys.Keys()
}

// denseLimit returns a bound on the keys that are small for the number of rows, as serial ones are.
func denseLimit(refs []Ref) (limit int) {
	for _, ref := range refs {
		if len(ref.Columns) > 1 || ref.Store.columns[ref.Columns[0]].dict != nil {
			continue
		}
		small := uint64(denseRatio * ref.Store.Len())
		ref.Store.EachKey(ref.Columns, 0, ref.Store.Len(), func(keys []uint64, _ []bool) {
			for _, key := range keys {
				if key < small {
					limit = max(limit, int(key)+1)
				}
			}
		})
	}
	return limit + limit/8
}

func (c *Coder) entry(ref Ref) *entry {
	owner := ref.Store.numbering
	for _, e := range c.entries[owner] {
		if slices.Equal(e.columns, ref.Columns) {
			return e
		}
	}
	if c.entries == nil {
		c.entries = map[*numbering][]*entry{}
	}
	e := &entry{columns: ref.Columns}
	c.entries[owner] = append(c.entries[owner], e)
	return e
}

func (e *entry) leave() {
	if e.space != nil {
		e.space.coded -= len(e.Codes)
	}
}

// extend codes the rows that a store has gained.
func (e *entry) extend(store *Store) {
	if len(store.dead) > len(e.dead) {
		e.dead = store.dead
	}
	from := len(e.Codes)
	if from >= store.Len() {
		return
	}
	e.Codes = slices.Grow(e.Codes, store.Len()-from)
	e.space.coded += store.Len() - from
	store.EachKey(e.columns, from, store.Len(), func(keys []uint64, null []bool) {
		for i, key := range keys {
			var code uint32
			if !null[i] {
				code, _ = e.space.keys.Add(key)
				code++
			}
			e.Codes = append(e.Codes, code)
		}
	})
}

// countAt moves Degrees to another moment, earlier or later. Whoever is still reading them keeps the old ones.
func (e *entry) countAt(to Mark) {
	from := e.counted
	if from.len == to.len && from.dead == to.dead && e.Degrees != nil {
		return
	}
	if e.readers.Load() > 0 {
		e.Degrees, e.readers = slices.Clone(e.Degrees), new(atomic.Int32)
	}
	e.Degrees, e.counted = append(e.Degrees, make([]float64, e.space.keys.Len()+1-len(e.Degrees))...), to
	delta := 1.0
	if to.len < from.len || to.dead < from.dead {
		from, to, delta = to, from, -1
	}
	for _, code := range e.Codes[from.len:to.len] {
		e.Degrees[code] += delta
	}
	for _, position := range e.dead[from.dead:to.dead] {
		e.Degrees[e.Codes[position]] -= delta
	}
	e.Nulls, e.Degrees[0] = e.Nulls+e.Degrees[0], 0
}

func (e *entry) bytes() int64 { return int64(4*cap(e.Codes) + 8*cap(e.Degrees)) }

// Forget drops what is cached for a store that is no longer written, or with nil for all.
func (c *Coder) Forget(store *Store) {
	if store == nil {
		c.emptyDue.Store(true)
	} else {
		store.numbering.retired.Store(true)
	}
	c.Sweep()
}

// DropIdle drops the keys that have not been coded since its last call.
func (c *Coder) DropIdle() {
	c.trimDue.Store(true)
	c.Sweep()
}

// Sweep drops what is cached for stores that have been compacted. If Code is running, that does it when it ends.
func (c *Coder) Sweep() {
	c.sweepDue.Store(true)
	if c.mu.TryLock() {
		defer c.mu.Unlock()
		c.sweep()
	}
}

func (c *Coder) sweep() {
	c.sweepDue.Store(false)
	empty, trim := c.emptyDue.Swap(false), c.trimDue.Swap(false)
	for owner, entries := range c.entries {
		c.entries[owner] = slices.DeleteFunc(entries, func(e *entry) bool {
			gone := empty || trim && e.idle || owner.retired.Load()
			if gone {
				e.leave()
			}
			e.idle = e.idle || trim
			return gone
		})
	}
	var total int64
	for owner, entries := range c.entries {
		var bytes int64
		for _, e := range entries {
			bytes += e.bytes() + e.space.keys.Bytes()*int64(len(e.Codes))/int64(max(1, e.space.coded))
		}
		owner.codeBytes.Store(bytes)
		total += bytes
		if len(entries) == 0 {
			delete(c.entries, owner)
		}
	}
	c.bytes.Store(total)
}

// Bytes returns the memory held.
func (c *Coder) Bytes() int64 { return c.bytes.Load() }

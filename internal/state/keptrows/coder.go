package keptrows

import (
	"encoding/binary"
	"sync"

	"github.com/pgsketch/pgsketch/internal/base/keymap"
)

const (
	keyBatch = 1024
	// denseRatio is how many slots a row may cost for its key to be found without hashing.
	denseRatio = 4
)

// Ref names the columns of a join key in one store.
type Ref struct {
	Store   *Store
	Columns []int
}

// Coded is a join key whose values have been numbered. Code 0 is NULL.
type Coded struct {
	// Codes has the code of each position of the store.
	Codes []uint32
	// Degrees has the number of rows of each code. It may be short of the last codes, which have none.
	// Degrees[0] is 0: those rows are counted in Nulls.
	Degrees []float64
	Nulls   float64

	chains *chains
}

// Coder numbers the values of join keys, so that keys which join have the same codes and a join becomes
// array arithmetic. It is a cache: it catches up with a store when asked, and can be emptied at any time.
// It is safe for concurrent use, as long as nobody writes to a store while its codes are in use.
type Coder struct {
	mu      sync.Mutex
	entries map[*Store]map[string]*entry
	spaces  uint64
}

// space is one numbering, shared by the keys that have been joined to one another.
type space struct {
	age  uint64
	keys keymap.Map
	// coded is the number of positions that its entries cover. With far more keys than that, most are gone.
	coded int
}

type entry struct {
	Coded
	space *space
	epoch uint64
	dead  int // how much of the store's list of deletions Degrees reflects
}

// Code numbers some keys alike. Code c, for c > 0, stands for the value keys[c-1]. The results must not be
// changed.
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
	for i, e := range entries {
		if e.space != shared || e.epoch != refs[i].Store.epoch {
			e.leave()
			*e = entry{space: shared, epoch: refs[i].Store.epoch, Coded: Coded{Degrees: []float64{0}, chains: &chains{}}}
		}
		e.catchUp(refs[i])
		coded = append(coded, e.Coded)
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
	name := make([]byte, 0, 16)
	for _, column := range ref.Columns {
		name = binary.AppendUvarint(name, uint64(column))
	}
	if c.entries == nil {
		c.entries = map[*Store]map[string]*entry{}
	}
	if c.entries[ref.Store] == nil {
		c.entries[ref.Store] = map[string]*entry{}
	}
	e := c.entries[ref.Store][string(name)]
	if e == nil {
		e = &entry{}
		c.entries[ref.Store][string(name)] = e
	}
	return e
}

func (e *entry) leave() {
	if e.space != nil {
		e.space.coded -= len(e.Codes)
	}
}

func (e *entry) catchUp(ref Ref) {
	store := ref.Store
	if e.Codes == nil {
		e.Codes = make([]uint32, 0, store.Len())
	}
	if from := len(e.Codes); from < store.Len() {
		e.space.coded += store.Len() - from
		store.EachKey(ref.Columns, from, store.Len(), func(keys []uint64, null []bool) {
			for i, key := range keys {
				var code uint32
				if !null[i] {
					code, _ = e.space.keys.Add(key)
					code++
				}
				e.Codes = append(e.Codes, code)
			}
		})
		e.Degrees = append(e.Degrees, make([]float64, e.space.keys.Len()+1-len(e.Degrees))...)
		for _, code := range e.Codes[from:] {
			e.count(code, 1)
		}
	}
	for ; e.dead < len(store.dead); e.dead++ {
		e.count(e.Codes[store.dead[e.dead]], -1)
	}
}

func (e *entry) count(code uint32, delta float64) {
	if code == 0 {
		e.Nulls += delta
	} else {
		e.Degrees[code] += delta
	}
}

// Forget drops what is cached for a store, or with nil for all.
func (c *Coder) Forget(store *Store) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, e := range c.entries[store] {
		e.leave()
	}
	delete(c.entries, store)
	if store == nil {
		c.entries = nil
	}
}

// Bytes returns the memory held.
func (c *Coder) Bytes() (total int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	seen := map[*space]bool{}
	for _, entries := range c.entries {
		for _, e := range entries {
			total += int64(4*cap(e.Codes)+8*cap(e.Degrees)) + e.chains.bytes()
			if !seen[e.space] {
				seen[e.space] = true
				total += e.space.keys.Bytes()
			}
		}
	}
	return total
}

// EachKey is Key for the positions from one up to another, a batch at a time. A NULL column adds a fixed value to the
// key, so that keys still tell apart what GROUP BY does.
func (s *Store) EachKey(columns []int, from, to int, batch func(keys []uint64, null []bool)) {
	const nullKey = 0x6c62272e07bb0142
	size := min(keyBatch, to-from)
	keys, parts, null := make([]uint64, size), make([]uint64, size), make([]bool, size)
	for ; from < to; from += size {
		n := min(size, to-from)
		clear(null)
		for i, column := range columns {
			c := s.columns[column]
			if i == 0 && len(c.nulls) == 0 {
				c.keys(keys[:n], from)
				continue
			}
			c.keys(parts[:n], from)
			for j, part := range parts[:n] {
				if c.nulls.Has(from + j) {
					part, null[j] = nullKey, true
				}
				if i > 0 {
					part = keymap.Combine(keys[j], part)
				}
				keys[j] = part
			}
		}
		batch(keys[:n], null[:n])
	}
}

package keptrows

import "github.com/pgsketch/pgsketch/internal/base/keymap"

const (
	keyBatch = 1024
	nullKey  = 0x6c62272e07bb0142
)

// Ref names the columns of a join key in one store.
type Ref struct {
	Store   *Store
	Columns []int
}

// EachKey is Key for the positions from one up to another, a batch at a time. A NULL column adds a fixed value to the
// key, so that keys still tell apart what GROUP BY does.
func (s *Store) EachKey(columns []int, from, to int, batch func(keys []uint64, null []bool)) {
	size := min(keyBatch, to-from)
	keys, parts, null := make([]uint64, size), make([]uint64, size), make([]bool, size)
	for ; from < to; from += size {
		n := min(size, to-from)
		clear(null)
		for i, column := range columns {
			c := s.columns[column]
			if i == 0 && c.nulls.empty() {
				c.keys(keys[:n], from)
				continue
			}
			c.keys(parts[:n], from)
			for j, part := range parts[:n] {
				if c.nulls.has(from + j) {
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

// GroupKey is EachKey for one position.
func (s *Store) GroupKey(position int, columns []int) (key uint64) {
	for i := range columns {
		part, ok := s.Key(position, columns[i:i+1])
		if !ok {
			part = nullKey
		}
		if i > 0 {
			part = keymap.Combine(key, part)
		}
		key = part
	}
	return key
}

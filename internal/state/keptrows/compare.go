package keptrows

import (
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/simd"
)

// Part is one of Count equal shares of a table's rows, by their identities. The zero Part is all of them.
type Part struct{ Index, Count int }

// Has reports whether a row is in the part.
func (p Part) Has(id uint64) bool {
	return p.Count <= 1 || simd.Mix(id)%uint64(p.Count) == uint64(p.Index)
}

// SameRows reports whether two stores of one table hold the same rows of a part, in any order.
func (s *Store) SameRows(other *Store, part Part) bool {
	var columns []int
	for i := range s.columns {
		if s.Has(i, false) && other.Has(i, false) {
			columns = append(columns, i)
		}
	}
	return s.digest(columns, part) == other.digest(columns, part)
}

func (s *Store) digest(columns []int, part Part) (sum uint64) {
	for position, hash := range s.ids {
		if !s.IsLive(position) || !part.Has(hash) {
			continue
		}
		for i := range columns {
			if key, ok := s.Key(position, columns[i:i+1]); ok {
				hash = keymap.Combine(hash, key)
			}
			hash = keymap.Combine(hash, uint64(i))
		}
		sum += simd.Mix(hash) | 1
	}
	return sum
}

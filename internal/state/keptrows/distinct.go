package keptrows

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/simd"
)

// exactGroups is how many groups are counted exactly. Past it the standard error is at most 0.6%.
const exactGroups = 1 << 16

// Groups counts the distinct values of some columns, as GROUP BY would. The zero Groups is ready for use.
type Groups struct {
	// hashes holds those of the values seen that have at least level leading zeros.
	hashes keymap.Map
	level  int
}

// Add counts some selected rows of a store.
func (g *Groups) Add(ref Ref, selected Bitmap) {
	// A row read by itself costs about as much as four read in order.
	if 4*selected.Count() < ref.Store.Len() {
		g.AddRows(ref, selected.Positions())
		return
	}
	position := 0
	ref.Store.EachKey(ref.Columns, 0, ref.Store.Len(), func(keys []uint64, _ []bool) {
		for i, key := range keys {
			if selected.Has(position + i) {
				g.add(key)
			}
		}
		position += len(keys)
	})
}

// AddRows is Add for a few rows, at some positions.
func (g *Groups) AddRows(ref Ref, positions []uint32) {
	for _, position := range positions {
		g.add(ref.Store.GroupKey(int(position), ref.Columns))
	}
}

func (g *Groups) add(key uint64) {
	if hash := simd.Mix(^key); hash <= math.MaxUint64>>g.level {
		g.hashes.Add(hash)
	}
	for g.hashes.Len() > exactGroups {
		hashes := g.hashes.Keys()
		g.hashes, g.level = keymap.Map{}, g.level+1
		for _, hash := range hashes {
			if hash <= math.MaxUint64>>g.level {
				g.hashes.Add(hash)
			}
		}
	}
}

// Count returns the number of groups.
func (g *Groups) Count() float64 { return math.Ldexp(float64(g.hashes.Len()), g.level) }

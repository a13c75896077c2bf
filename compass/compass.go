// Package compass implements the partition sketch of COMPASS (Izenov et al., 2021) for acyclic multi-way
// joins, as Heddes et al. (2024) describe it. It is a baseline: updates are quick, but a relation with
// n edges needs width^n counters in each row.
//
// Number the equalities of a join as you like; these are its edges. Each relation gets a sketch with
// the edges that touch it, which is a count sketch with one axis for each. A column in two equalities
// gives its key twice.
package compass

import (
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
)

// Sketch is the partition sketch of one relation. Reads may run concurrently with one another, but not
// with a write.
type Sketch struct{ relation sketchkit.Relation }

// New returns a sketch of depth rows with width bins on each axis. With no edges it has edge 0. It panics
// unless depth is from 1 to 64 and a row has from 1 to 2^30 counters.
func New(depth, width int, seed uint64, edges ...int) *Sketch {
	s := &Sketch{sketchkit.NewRelation("compass", depth, width, seed, edges)}
	counters := 1
	for range s.relation.Edges {
		if counters > sketchkit.MaxWidth/width {
			panic("compass: more than 2^30 counters in a row: use a smaller width")
		}
		counters *= width
	}
	s.relation.Counters = make([]int64, depth*counters)
	return s
}

// Bytes returns the memory in use.
func (s *Sketch) Bytes() int { return 8 * len(s.relation.Counters) }

// Add is AddRow for a sketch of one edge.
func (s *Sketch) Add(key uint64, weight int64) { s.AddRow([]uint64{key}, weight) }

// AddRow adds weight to a row's frequency. It panics unless there is one key for each edge.
func (s *Sketch) AddRow(keys []uint64, weight int64) {
	r := &s.relation
	if len(keys) != len(r.Edges) {
		panic("compass: a row needs one key for each edge")
	}
	for row := range r.Depth {
		cell, signed := row, weight
		for i, key := range keys {
			hash := r.Hash(row, i, key)
			cell, signed = cell*r.Width+sketchkit.Bin(hash, r.Width), signed*sketchkit.Sign(hash)
		}
		r.Counters[cell] += signed
	}
}

// Join estimates the size of the sketches' join: the median, over the rows, of the contraction of their
// tensors along the edges. Each row's estimate is unbiased. The edges must make the sketches a tree.
func Join(sketches ...*Sketch) (float64, error) {
	relations := make([]*sketchkit.Relation, len(sketches))
	for i, s := range sketches {
		relations[i] = &s.relation
	}
	if err := sketchkit.CheckJoin(relations); err != nil {
		return 0, err
	}
	estimates := make([]float64, relations[0].Depth)
	for row := range estimates {
		estimates[row] = contract(relations, 0, -1, row)[0]
	}
	return sketchkit.Median(estimates), nil
}

// contract multiplies a relation's tensor by all that lies behind it, and sums over every axis but one.
// With an axis of -1 it sums over all.
func contract(relations []*sketchkit.Relation, own, keptAxis, row int) []float64 {
	r := relations[own]
	incoming := make([][]float64, len(r.Edges))
	for axis, edge := range r.Edges {
		for other, neighbour := range relations {
			if theirAxis := slices.Index(neighbour.Edges, edge); axis != keptAxis && other != own && theirAxis >= 0 {
				incoming[axis] = contract(relations, other, theirAxis, row)
			}
		}
	}
	sums := make([]float64, r.Width)
	for cell, counter := range r.Row(row) {
		product, keptBin := float64(counter), 0
		for axis := len(r.Edges) - 1; axis >= 0; axis, cell = axis-1, cell/r.Width {
			if axis == keptAxis {
				keptBin = cell % r.Width
			} else {
				product *= incoming[axis][cell%r.Width]
			}
		}
		sums[keptBin] += product
	}
	return sums
}

// InnerProduct is Join for two sketches.
func (s *Sketch) InnerProduct(other *Sketch) (float64, error) { return Join(s, other) }

// Merge adds other's rows.
func (s *Sketch) Merge(other *Sketch) error { return s.relation.Merge(&other.relation) }

// Equal reports whether both sketches have the same parameters and counters.
func (s *Sketch) Equal(other *Sketch) bool { return s.relation.Equal(&other.relation) }

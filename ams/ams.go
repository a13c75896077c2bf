// Package ams implements the AMS sketch (Alon, Matias and Szegedy, 1996) and its form for acyclic
// multi-way joins (Dobra et al., 2002). It is a baseline: every update changes every counter.
//
// Number the equalities of a join as you like; these are its edges. Each relation gets a sketch with
// the edges that touch it, and a row of it adds, to each counter, the product of one random sign for
// each of its keys. A column in two equalities gives its key twice.
package ams

import (
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/simd"
)

// Sketch is the AMS sketch of one relation. Reads may run concurrently with one another, but not with a
// write.
type Sketch struct{ relation sketchkit.Relation }

// New returns a sketch of depth rows of width counters. With no edges it has edge 0, which suits a
// two-way join. It panics unless depth is from 1 to 64 and width from 1 to 2^30.
func New(depth, width int, seed uint64, edges ...int) *Sketch {
	s := &Sketch{sketchkit.NewRelation("ams", depth, width, seed, edges)}
	s.relation.Counters = make([]int64, depth*width)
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
		panic("ams: a row needs one key for each edge")
	}
	var few [4]uint64
	for row := range r.Depth {
		streams := few[:0]
		for i, key := range keys {
			streams = append(streams, r.Hash(row, i, key))
		}
		// One hash gives the signs of 64 counters.
		for counters := r.Row(row); len(counters) > 0; counters = counters[min(64, len(counters)):] {
			var signs uint64
			for i := range streams {
				streams[i] += sketchkit.Golden
				signs ^= simd.Mix(streams[i])
			}
			for i := range counters[:min(64, len(counters))] {
				counters[i] += sketchkit.Sign(signs) * weight
				signs >>= 1
			}
		}
	}
}

// Join estimates the size of the sketches' join: the median, over the rows, of the mean product of their
// counters. Each row's estimate is unbiased. The edges must make the sketches a tree.
func Join(sketches ...*Sketch) (float64, error) {
	relations := make([]*sketchkit.Relation, len(sketches))
	for i, s := range sketches {
		relations[i] = &s.relation
	}
	if err := sketchkit.CheckJoin(relations); err != nil {
		return 0, err
	}
	width, means := relations[0].Width, make([]float64, relations[0].Depth)
	for i := range relations[0].Counters {
		product := 1.0
		for _, r := range relations {
			product *= float64(r.Counters[i])
		}
		means[i/width] += product / float64(width)
	}
	return sketchkit.Median(means), nil
}

// InnerProduct is Join for two sketches.
func (s *Sketch) InnerProduct(other *Sketch) (float64, error) { return Join(s, other) }

// Merge adds other's rows.
func (s *Sketch) Merge(other *Sketch) error { return s.relation.Merge(&other.relation) }

// Equal reports whether both sketches have the same parameters and counters.
func (s *Sketch) Equal(other *Sketch) bool { return s.relation.Equal(&other.relation) }

// Package fastagms implements the Fast-AGMS sketch (Cormode and Garofalakis, 2005), also known as the
// count sketch. It estimates frequencies and the size of a two-way join, and an update changes one
// counter in each row.
package fastagms

import (
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
)

// Sketch is a Fast-AGMS sketch. Reads may run concurrently with one another, but not with a write.
type Sketch struct{ table *sketchkit.Table }

// New returns a sketch of depth rows of width counters. It panics unless depth is from 1 to 64 and width
// from 1 to 2^30.
func New(depth, width int, seed uint64) *Sketch {
	sketchkit.CheckShape("fastagms", depth, width)
	return &Sketch{sketchkit.NewTable(depth, width, seed)}
}

// Bytes returns the memory in use. A counter takes 1 to 8 bytes, as the largest needs.
func (s *Sketch) Bytes() int { return s.table.Bytes() }

// Add adds weight to the key's frequency.
func (s *Sketch) Add(key uint64, weight int64) { s.table.Add(key, weight) }

// Estimate returns an unbiased estimate of the key's frequency.
func (s *Sketch) Estimate(key uint64) float64 { return s.table.Estimate(key) }

// InnerProduct returns the median of the rows' estimates of the join size. Each is unbiased, with a
// variance of at most twice the product of the self-join sizes over the width.
func (s *Sketch) InnerProduct(other *Sketch) (float64, error) {
	if !s.table.Matches(other.table) {
		return 0, sketch.ErrMismatch
	}
	return sketchkit.Median(s.table.Dots(other.table)), nil
}

// Merge adds other's stream.
func (s *Sketch) Merge(other *Sketch) error {
	if !s.table.Matches(other.table) {
		return sketch.ErrMismatch
	}
	s.table.Merge(other.table)
	return nil
}

// Equal reports whether both sketches have the same parameters and counters.
func (s *Sketch) Equal(other *Sketch) bool { return s.table.Equal(other.table) }

// Package countmin implements the Count-Min sketch (Cormode and Muthukrishnan, 2005), and on top of it
// range counts and quantiles by dyadic intervals.
//
// Both are linear. Weights may be negative, but no key's frequency may be when an answer is asked for.
package countmin

import (
	"math"
	"math/bits"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/simd"
	"github.com/pgsketch/pgsketch/sketch"
)

// Sketch is a Count-Min sketch. Reads may run concurrently with one another, but not with a write.
type Sketch struct {
	depth, width int
	seed         uint64
	counters     sketchkit.Counters
}

// New returns a sketch of depth rows of width counters. It panics unless depth is from 1 to 64 and width
// from 1 to 2^30.
func New(depth, width int, seed uint64) *Sketch {
	sketchkit.CheckShape("countmin", depth, width)
	return &Sketch{depth, width, sketchkit.Seed(seed, 0), sketchkit.NewCounters(depth * width)}
}

// Bytes returns the memory in use. A counter takes 1 to 8 bytes, as the largest needs.
func (s *Sketch) Bytes() int { return s.counters.Bytes() }

// next derives a row's hash from the one before, far more cheaply than hashing the key again.
func next(hash uint64) uint64 { return bits.RotateLeft64(hash, 32) * sketchkit.Golden }

// Add adds weight to the key's frequency.
func (s *Sketch) Add(key uint64, weight int64) {
	hash := simd.Mix(key ^ s.seed)
	for row := range s.depth {
		s.counters.Add(row*s.width+sketchkit.Bin(hash, s.width), weight)
		hash = next(hash)
	}
}

// Estimate returns at least the key's frequency. With odds of 1 − 2^-depth, it is too high by no more
// than twice the total weight over the width.
func (s *Sketch) Estimate(key uint64) float64 {
	hash, least := simd.Mix(key^s.seed), int64(math.MaxInt64)
	for row := range s.depth {
		least = min(least, s.counters.At(row*s.width+sketchkit.Bin(hash, s.width)))
		hash = next(hash)
	}
	return float64(least)
}

func (s *Sketch) matches(other *Sketch) bool {
	return s.depth == other.depth && s.width == other.width && s.seed == other.seed
}

// InnerProduct returns at least the size of the two streams' join. The excess is about the product of
// their total weights over the width.
func (s *Sketch) InnerProduct(other *Sketch) (float64, error) {
	if !s.matches(other) {
		return 0, sketch.ErrMismatch
	}
	return slices.Min(s.counters.Dots(&other.counters, s.width)), nil
}

// Merge adds other's stream.
func (s *Sketch) Merge(other *Sketch) error {
	if !s.matches(other) {
		return sketch.ErrMismatch
	}
	s.counters.Merge(&other.counters)
	return nil
}

// Equal reports whether both sketches have the same parameters and counters.
func (s *Sketch) Equal(other *Sketch) bool {
	return s.matches(other) && s.counters.Equal(&other.counters)
}

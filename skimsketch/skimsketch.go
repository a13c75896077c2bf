// Package skimsketch implements the skimmed sketch (Ganguly, Garofalakis and Rastogi, 2004): a count
// sketch from which the dense keys are recovered and subtracted before a join is estimated.
//
// The sketch is linear and stores no key, so it finds the keys that are heavy now, whatever was heavy
// and has been deleted. It finds them by dyadic search: smaller count sketches hold the sums of key
// intervals, each level 256 times finer than the last, and only heavy intervals are opened. Keys are
// first permuted, so that a run of light neighbours does not look like one heavy interval.
//
// The paper's threshold for a dense key comes from a worst-case bound. Here it is five times the noise
// that the sketch measures in itself, and skimming repeats as that noise falls.
package skimsketch

import (
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
)

const (
	stepBits    = 8  // between levels
	maxRootBits = 18 // the coarsest level is searched in full
	searchDepth = 3
)

var format = sketchkit.Format{Name: "SKIM", Version: 1}

// Sketch is a skimmed sketch. Reads may run concurrently with one another, but not with a write.
type Sketch struct {
	keyBits int
	// levels[i] counts the intervals of 256^i permuted keys.
	levels []*sketchkit.Table
}

// New returns a sketch of depth rows of width counters, for keys of which only the low keyBits count.
// For each 8 bits beyond 18, the search adds three rows of a quarter of that width. New panics unless
// depth is from 1 to 64, width from 1 to 2^30 and keyBits from 1 to 64.
func New(depth, width, keyBits int, seed uint64) *Sketch {
	sketchkit.CheckShape("skimsketch", depth, width)
	if keyBits < 1 || keyBits > 64 {
		panic("skimsketch: keyBits must be from 1 to 64")
	}
	s := &Sketch{keyBits, []*sketchkit.Table{sketchkit.NewTable(depth, width, sketchkit.Seed(seed, 0))}}
	for level := 1; level < levelsFor(keyBits); level++ {
		s.levels = append(s.levels, sketchkit.NewTable(searchDepth, (width+3)/4, sketchkit.Seed(seed, level)))
	}
	return s
}

func levelsFor(keyBits int) int { return 1 + max(0, keyBits-maxRootBits+stepBits-1)/stepBits }

// Counters returns the number of counters, over all levels.
func (s *Sketch) Counters() int {
	counters := 0
	for _, level := range s.levels {
		counters += level.Depth() * level.Width()
	}
	return counters
}

// Bytes returns the memory in use. A counter takes 1 to 8 bytes, as the largest of its level needs.
func (s *Sketch) Bytes() int {
	bytes := 0
	for _, level := range s.levels {
		bytes += level.Bytes()
	}
	return bytes
}

func (s *Sketch) mask() uint64       { return math.MaxUint64 >> (64 - s.keyBits) }
func (s *Sketch) multiplier() uint64 { return uint64(sketchkit.Golden)>>(64-s.keyBits) | 1 }

func (s *Sketch) permute(key uint64) uint64 { return key * s.multiplier() & s.mask() }

func (s *Sketch) unpermute(position uint64) uint64 {
	// An odd number is its own inverse modulo 8, and each Newton step doubles the bits that are right.
	inverse := s.multiplier()
	for range 5 {
		inverse *= 2 - s.multiplier()*inverse
	}
	return position * inverse & s.mask()
}

// Add adds weight to the key's frequency.
func (s *Sketch) Add(key uint64, weight int64) { s.add(s.permute(key), weight) }

func (s *Sketch) add(position uint64, weight int64) {
	for _, level := range s.levels {
		level.Add(position, weight)
		position >>= stepBits
	}
}

// Estimate returns an unbiased estimate of the key's frequency.
func (s *Sketch) Estimate(key uint64) float64 { return s.levels[0].Estimate(s.permute(key)) }

// Noise returns the standard error of one row's estimate of a frequency. Estimate's is smaller, and
// much smaller where a few heavy keys make most of the noise.
func (s *Sketch) Noise() float64 { return math.Sqrt(s.SelfJoin() / float64(s.levels[0].Width())) }

// SelfJoin estimates the sum of the squared frequencies. It does not skim, and so is quick.
func (s *Sketch) SelfJoin() float64 { return sketchkit.Median(s.levels[0].Dots(s.levels[0])) }

func (s *Sketch) matches(other *Sketch) bool {
	return s.keyBits == other.keyBits && slices.EqualFunc(s.levels, other.levels, (*sketchkit.Table).Matches)
}

// Merge adds other's stream.
func (s *Sketch) Merge(other *Sketch) error {
	if !s.matches(other) {
		return sketch.ErrMismatch
	}
	for i, level := range s.levels {
		level.Merge(other.levels[i])
	}
	return nil
}

// Equal reports whether both sketches have the same parameters and counters.
func (s *Sketch) Equal(other *Sketch) bool {
	return s.keyBits == other.keyBits && slices.EqualFunc(s.levels, other.levels, (*sketchkit.Table).Equal)
}

// AppendBinary appends the sketch's versioned encoding. It never fails.
func (s *Sketch) AppendBinary(b []byte) ([]byte, error) {
	b = sketchkit.AppendUints(format.Append(b), s.keyBits)
	for _, level := range s.levels {
		b = level.Append(b)
	}
	return b, nil
}

// UnmarshalBinary replaces the sketch with an encoded one. After an error it is unchanged.
func (s *Sketch) UnmarshalBinary(data []byte) error {
	r := format.Open(data)
	read := Sketch{keyBits: r.Between(1, 64)}
	for range levelsFor(read.keyBits) {
		read.levels = append(read.levels, sketchkit.ReadTable(r))
	}
	if err := r.Close(); err != nil {
		return err
	}
	*s = read
	return nil
}

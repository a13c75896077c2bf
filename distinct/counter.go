package distinct

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/simd"
	"github.com/pgsketch/pgsketch/sketch"
)

const (
	counterLevels = 24
	modulus       = 65521 // the largest prime of 16 bits
)

var counterFormat = sketchkit.Format{Name: "DCNT", Version: 1}

// Counter is the linear form of the Flajolet-Martin sketch. Level i takes one key in 2^(i+1), and the
// number of cells in use at each level gives the count, with a relative standard error of 0.65 over the
// root of the width. It counts up to about 2^24 keys for each cell of a level.
//
// A cell holds the sum of its keys' frequencies, each times a random factor, modulo a prime. It thus
// needs only 16 bits, and is wrongly zero once in 65,521 times.
//
// Reads may run concurrently with one another, but not with a write.
type Counter struct {
	width  int
	seed   uint64
	levels [counterLevels][]uint16 // nil until used
}

// NewCounter returns a counter of width cells a level. It panics unless width is from 1 to 2^30.
func NewCounter(width int, seed uint64) *Counter {
	if width < 1 || width > sketchkit.MaxWidth {
		panic("distinct: width must be from 1 to 2^30")
	}
	return &Counter{width: width, seed: sketchkit.Seed(seed, 1)}
}

// Bytes returns the memory in use, which grows with the logarithm of the number of keys.
func (c *Counter) Bytes() int {
	bytes := 0
	for _, level := range c.levels {
		bytes += 2 * len(level)
	}
	return bytes
}

// Add adds weight to the key's frequency.
func (c *Counter) Add(key uint64, weight int64) {
	hash := simd.Mix(key ^ c.seed)
	factor := 1 + sketchkit.Bin(hash*sketchkit.Golden, modulus-1)
	level := min(bits.TrailingZeros64(hash), counterLevels-1)
	c.add(level, sketchkit.Bin(hash, c.width), uint64(factor)*uint64(weight%modulus+modulus))
}

func (c *Counter) add(level, cell int, amount uint64) {
	if c.levels[level] == nil {
		c.levels[level] = make([]uint16, c.width)
	}
	c.levels[level][cell] = uint16((uint64(c.levels[level][cell]) + amount) % modulus)
}

func used(level []uint16) int {
	n := 0
	for _, cell := range level {
		if cell != 0 {
			n++
		}
	}
	return n
}

// Distinct returns the number of keys that makes the cells in use most likely.
func (c *Counter) Distinct() float64 {
	var inUse [counterLevels]float64
	for i, level := range c.levels {
		inUse[i] = float64(used(level))
	}
	if inUse == [counterLevels]float64{} {
		return 0
	}
	// With n keys, a cell that each hits with odds p is empty with odds exp(-np). The slope of the
	// log-likelihood falls as n rises, so bisection finds its zero.
	low, high := 0.5, float64(c.width)*(4<<counterLevels)
	for range 40 {
		n, slope := math.Sqrt(low*high), 0.0
		for i, cells := range inUse {
			p := math.Ldexp(1/float64(c.width), -min(i+1, counterLevels-1))
			empty := float64(c.width) - cells
			slope += p * (cells/math.Expm1(n*p) - empty*emptiness(n*p))
		}
		if slope > 0 {
			low = n
		} else {
			high = n
		}
	}
	return low
}

// emptiness is the odds that a zero cell, with this mean number of keys, is empty rather than cancelled.
func emptiness(load float64) float64 { return 1 / (1 + math.Expm1(load)/modulus) }

func (c *Counter) matches(other *Counter) bool { return c.width == other.width && c.seed == other.seed }

// Merge adds other's stream. The result counts the union.
func (c *Counter) Merge(other *Counter) error {
	if !c.matches(other) {
		return sketch.ErrMismatch
	}
	for i, level := range other.levels {
		for cell, amount := range level {
			c.add(i, cell, uint64(amount))
		}
	}
	return nil
}

// Equal reports whether both counters have the same parameters and cells.
func (c *Counter) Equal(other *Counter) bool {
	return c.matches(other) && slices.EqualFunc(c.levels[:], other.levels[:], func(a, b []uint16) bool {
		return slices.Equal(a, b) || used(a)+used(b) == 0
	})
}

// AppendBinary appends the counter's versioned encoding. It never fails.
func (c *Counter) AppendBinary(b []byte) ([]byte, error) {
	b = sketchkit.AppendUints(counterFormat.Append(b), uint64(c.width), c.seed)
	for _, level := range c.levels {
		b = sketchkit.AppendUints(b, len(level))
		for _, cell := range level {
			b = binary.AppendUvarint(b, uint64(cell))
		}
	}
	return b, nil
}

// UnmarshalBinary replaces the counter with an encoded one. After an error it is unchanged.
func (c *Counter) UnmarshalBinary(data []byte) error {
	r := counterFormat.Open(data)
	read := Counter{width: r.Between(1, sketchkit.MaxWidth), seed: r.Uint()}
	for i := range read.levels {
		if cells := r.Count(1); cells > 0 && r.Require(cells == read.width) {
			for cell := range cells {
				read.add(i, cell, uint64(r.Between(0, modulus-1)))
			}
		}
	}
	if err := r.Close(); err != nil {
		return err
	}
	*c = read
	return nil
}

package sketchkit

import (
	"encoding/binary"
	"slices"
)

// Counters is an array of int64 counters, stored in the narrowest integers that have held them all.
type Counters struct {
	n, size int
	of8     []int8
	of16    []int16
	of32    []int32
	of64    []int64
}

// NewCounters returns n zeros of one byte each.
func NewCounters(n int) Counters { return Counters{n: n, size: 1, of8: make([]int8, n)} }

// Len returns the number of counters.
func (c *Counters) Len() int { return c.n }

// Bytes returns the memory in use.
func (c *Counters) Bytes() int { return c.n * c.size }

// At returns counter i.
func (c *Counters) At(i int) int64 {
	switch c.size {
	case 1:
		return int64(c.of8[i])
	case 2:
		return int64(c.of16[i])
	case 4:
		return int64(c.of32[i])
	default:
		return c.of64[i]
	}
}

// Add adds weight to counter i.
func (c *Counters) Add(i int, weight int64) {
	switch c.size {
	case 1:
		if addIfFits(&c.of8[i], weight) {
			return
		}
		c.of8, c.of16 = nil, widen[int16](c.of8)
	case 2:
		if addIfFits(&c.of16[i], weight) {
			return
		}
		c.of16, c.of32 = nil, widen[int32](c.of16)
	case 4:
		if addIfFits(&c.of32[i], weight) {
			return
		}
		c.of32, c.of64 = nil, widen[int64](c.of32)
	default:
		c.of64[i] += weight
		return
	}
	c.size *= 2
	c.Add(i, weight)
}

type narrow interface{ int8 | int16 | int32 }

func addIfFits[T narrow](counter *T, weight int64) bool {
	sum := int64(*counter) + weight
	if int64(T(sum)) != sum {
		return false
	}
	*counter = T(sum)
	return true
}

func widen[Wide int16 | int32 | int64, T narrow](from []T) []Wide {
	to := make([]Wide, len(from))
	for i, x := range from {
		to[i] = Wide(x)
	}
	return to
}

// Merge adds other, which has the same length.
func (c *Counters) Merge(other *Counters) {
	for i := range c.n {
		c.Add(i, other.At(i))
	}
}

// Equal compares the values, however they are stored.
func (c *Counters) Equal(other *Counters) bool {
	if c.n != other.n {
		return false
	}
	for i := range c.n {
		if c.At(i) != other.At(i) {
			return false
		}
	}
	return true
}

// Clone returns a copy.
func (c *Counters) Clone() Counters {
	return Counters{c.n, c.size, slices.Clone(c.of8), slices.Clone(c.of16), slices.Clone(c.of32), slices.Clone(c.of64)}
}

// Dots cuts both arrays into rows of the given width and returns the dot product of each pair of rows.
func (c *Counters) Dots(other *Counters, width int) []float64 {
	dots := make([]float64, c.n/width)
	for row := range dots {
		for i := row * width; i < (row+1)*width; i++ {
			dots[row] += float64(c.At(i)) * float64(other.At(i))
		}
	}
	return dots
}

// Append encodes the values, without their number.
func (c *Counters) Append(b []byte) []byte {
	for i := range c.n {
		b = binary.AppendVarint(b, c.At(i))
	}
	return b
}

// ReadCounters decodes n values.
func ReadCounters(r *Reader, n int) Counters {
	if !r.Require(n <= r.Len()) {
		return Counters{}
	}
	c := NewCounters(n)
	for i := range n {
		c.Add(i, r.Int())
	}
	return c
}

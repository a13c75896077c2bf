// Package convsketch estimates the size of an acyclic join from one small linear sketch per relation.
//
// It implements the convolution count sketch of Heddes, Nunes, Givargis and Nicolau. A row adds ±1 to
// one counter in each of Depth rows of its relation's Sketch: the counter is the sum of its keys' bins,
// and the sign is the product of their signs, which is the circular convolution of the keys' own count
// sketches. An Estimator combines the sketches along a join tree, by Hadamard products where relations
// share a key and by FFT cross-correlation where a relation passes from one key to another.
//
// Two things are added to the paper. Rows with a Heavy key can be given exactly, so that only the rest
// meets collisions. And an Estimator remembers its partial results, so that the sub-plans of a query
// share them.
//
// To use it, make a Layout of the join tree, sketch each relation with the attributes of its Roles,
// and call Estimator.Estimate.
package convsketch

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/simd"
)

const (
	// Depth is the number of independent rows, whose median is the estimate.
	Depth = 5
	// MaxWidth is the most counters that a row can have.
	MaxWidth = 1 << 24

	batchLen      = 512
	formatVersion = 1
	golden        = 0x9e3779b97f4a7c15
)

// ErrMismatch means that two sketches differ in width or attributes.
var ErrMismatch = errors.New("convsketch: the sketches differ in width or attributes")

// Attribute selects the hash functions of one join key.
type Attribute struct {
	// Domain seeds the functions. Keys that join must share it.
	Domain uint64
	// Lane makes them independent for the links of one tree that have the same Domain.
	Lane uint8
	// Signs has bit e set for each edge e of the link's chain that ends at this key: at most two.
	Signs uint32
}

func (a Attribute) seed(row int) uint64 {
	return simd.Mix(simd.Mix(a.Domain) + (uint64(a.Lane)*Depth+uint64(row)+1)*golden)
}

// A key's bin is the low bits of its hash, and the edges take their signs from the top bit down. Bits 33
// and up will not do: murmur3's last step folds them into the lowest, and near keys then show a bias.
func (a Attribute) signMask() uint64 { return bits.Reverse64(uint64(a.Signs)) }

// Sketch summarizes the join keys of one relation. With a single attribute it is a count sketch.
// Counters wrap, so a sketch is right whenever every true counter fits in 32 bits.
// Reads may run concurrently; writes may not.
type Sketch struct {
	attributes []Attribute
	width      int
	counters   []int32 // Depth rows of width
}

// New returns an empty sketch. It panics unless width is a power of two from 2 to MaxWidth.
func New(width int, attributes ...Attribute) *Sketch {
	if !validWidth(width) {
		panic("convsketch: width is not a power of two from 2 to 2^24")
	}
	return &Sketch{attributes: slices.Clone(attributes), width: width, counters: make([]int32, Depth*width)}
}

func validWidth(width int) bool { return width >= 2 && width <= MaxWidth && width&(width-1) == 0 }

// Width returns the number of counters in a row.
func (s *Sketch) Width() int { return s.width }

// Attributes returns the sketch's attributes, which the caller must not change.
func (s *Sketch) Attributes() []Attribute { return s.attributes }

// Bytes returns the memory that the counters take.
func (s *Sketch) Bytes() int { return 4 * len(s.counters) }

func (s *Sketch) row(row int) []int32 { return s.counters[row*s.width : (row+1)*s.width] }

// Add counts a tuple, of one key for each attribute, delta times. A negative delta deletes.
func (s *Sketch) Add(keys []uint64, delta int32) {
	for row := range Depth {
		counter, sign := s.counter(row, keys)
		*counter += sign * delta
	}
}

// Count estimates how often a tuple has been added, as the median of the rows.
func (s *Sketch) Count(keys []uint64) int32 {
	var counts [Depth]int32
	for row := range Depth {
		counter, sign := s.counter(row, keys)
		counts[row] = sign * *counter
	}
	slices.Sort(counts[:])
	return counts[Depth/2]
}

func (s *Sketch) counter(row int, keys []uint64) (counter *int32, sign int32) {
	var bin uint64
	sign = 1
	for i, attribute := range s.attributes {
		hash := simd.Mix(keys[i] ^ attribute.seed(row))
		bin += hash
		sign *= 1 - 2*int32(bits.OnesCount64(hash&attribute.signMask())&1)
	}
	return &s.row(row)[bin&uint64(s.width-1)], sign
}

// AddBatch is Add for many tuples, given as one column of keys for each attribute. It does not allocate.
func (s *Sketch) AddBatch(columns [][]uint64, delta int32) {
	var buffer [batchLen]uint32
	for row := range Depth {
		for from := 0; from < len(columns[0]); from += batchLen {
			codes := buffer[:min(batchLen, len(columns[0])-from)]
			clear(codes)
			for i, attribute := range s.attributes {
				simd.HashKeys(codes, columns[i][from:from+len(codes)], attribute.seed(row), attribute.signMask())
			}
			simd.AddSigned(s.row(row), codes, delta)
		}
	}
}

// Merge adds other to s, which then equals the sketch of both streams.
func (s *Sketch) Merge(other *Sketch) error {
	if s.width != other.width || !slices.Equal(s.attributes, other.attributes) {
		return ErrMismatch
	}
	for i, counter := range other.counters {
		s.counters[i] += counter
	}
	return nil
}

// Halve narrows s to exactly the sketch that half the width would have given. It panics at width 2.
func (s *Sketch) Halve() {
	half := New(s.width/2, s.attributes...)
	for row := range Depth {
		wide, narrow := s.row(row), half.row(row)
		for i := range narrow {
			narrow[i] = wide[i] + wide[i+half.width]
		}
	}
	*s = *half
}

// Equal reports whether two sketches agree counter for counter.
func (s *Sketch) Equal(other *Sketch) bool {
	return slices.Equal(s.attributes, other.attributes) && slices.Equal(s.counters, other.counters)
}

// MarshalBinary returns a version, the attributes, the width and the counters, all as varints.
func (s *Sketch) MarshalBinary() ([]byte, error) {
	data := make([]byte, 0, len(s.counters)+64)
	data = binary.AppendUvarint(data, formatVersion)
	data = binary.AppendUvarint(data, uint64(len(s.attributes)))
	for _, a := range s.attributes {
		for _, field := range [...]uint64{a.Domain, uint64(a.Lane), uint64(a.Signs)} {
			data = binary.AppendUvarint(data, field)
		}
	}
	data = binary.AppendUvarint(data, uint64(s.width))
	for _, counter := range s.counters {
		data = binary.AppendVarint(data, int64(counter))
	}
	return data, nil
}

// UnmarshalBinary replaces s with what MarshalBinary returned. After an error s is unchanged.
func (s *Sketch) UnmarshalBinary(data []byte) error {
	r := codec.NewReader(bytes.NewReader(data))
	r.Require(r.Uint() == formatVersion, "convsketch version")
	var attributes []Attribute
	for range r.Each {
		attributes = append(attributes, Attribute{Domain: r.Uint(), Lane: uint8(r.Uint()), Signs: uint32(r.Uint())})
	}
	width := r.Len()
	if !r.Require(validWidth(width) && Depth*width <= len(data), "convsketch width") {
		return r.Err()
	}
	read := New(width, attributes...)
	for i := range read.counters {
		read.counters[i] = int32(r.Int())
	}
	if r.Err() == nil {
		*s = *read
	}
	return r.Err()
}

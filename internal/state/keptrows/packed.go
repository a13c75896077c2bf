package keptrows

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/simd"
)

// packed is a vector of integers, each as narrow as the largest allows.
type packed interface {
	// push appends a value, or reports that it does not fit.
	push(value int64) bool
	wider() packed
	// reserve makes room for a number of values in all.
	reserve(n int)
	at(position int) int64
	len() int
	capacity() int
	bytes() int64
	// within sets the bits of the positions whose value lies in a closed interval, and clears the others.
	within(dst []uint64, low, high int64)
	// where does the same for any test.
	where(dst []uint64, test func(int64) bool)
	// widen copies the values that start at a position.
	widen(dst []uint64, from int)
	// keep returns the values at some positions.
	keep(positions []uint32) packed
	// snapshot returns the values so far, which later pushes leave as they are.
	snapshot() packed
	write(w *codec.Writer)
}

type integer interface{ int8 | int16 | int32 | int64 }

// zoneRows is how many values share a least and a greatest. Serial keys and times follow the order of the rows,
// so a filter on them need read only the zones at its ends.
const zoneRows = 4096

type zone[T integer] struct{ least, greatest T }

type vector[T integer] struct {
	values []T
	zones  []zone[T] // of all that are full
	size   int
	kernel func(dst []uint64, v []T, low, high T)
}

// newPacked returns an empty vector whose values take a number of bytes, read from r if that is not nil.
func newPacked(size int, r *codec.Reader) packed {
	if size >= decimalsSize {
		return readDecimals(size-decimalsSize, r)
	}
	switch size {
	case 1:
		return newVector(1, simd.RangeInt8, r)
	case 2:
		return newVector(2, simd.RangeInt16, r)
	case 4:
		return newVector(4, simd.RangeInt32, r)
	default:
		return newVector(8, simd.RangeInt64, r)
	}
}

func newVector[T integer](size int, kernel func([]uint64, []T, T, T), r *codec.Reader) packed {
	v := &vector[T]{size: size, kernel: kernel}
	if r != nil {
		v.values = codec.ReadSlice[T](r)
		v.closeZones()
	}
	return v
}

func (v *vector[T]) write(w *codec.Writer) {
	w.Len(v.size)
	codec.WriteSlice(w, v.values)
}

func (v *vector[T]) push(value int64) bool {
	if int64(T(value)) != value {
		return false
	}
	v.values = append(v.values, T(value))
	if len(v.values)%zoneRows == 0 {
		v.closeZones()
	}
	return true
}

func (v *vector[T]) closeZones() {
	for from := len(v.zones) * zoneRows; from+zoneRows <= len(v.values); from += zoneRows {
		least, greatest := v.values[from], v.values[from]
		for _, value := range v.values[from : from+zoneRows] {
			least, greatest = min(least, value), max(greatest, value)
		}
		v.zones = append(v.zones, zone[T]{least, greatest})
	}
}

func (v *vector[T]) wider() packed {
	wide := newPacked(2*v.size, nil)
	wide.reserve(cap(v.values))
	for _, value := range v.values {
		wide.push(int64(value))
	}
	return wide
}

func (v *vector[T]) snapshot() packed { return new(*v) }

func (v *vector[T]) reserve(n int) { v.values = reserved(v.values, n) }

func reserved[T integer | uint64](values []T, n int) []T {
	if n <= cap(values) {
		return values
	}
	return append(make([]T, 0, n), values...)
}

func (v *vector[T]) at(position int) int64 { return int64(v.values[position]) }
func (v *vector[T]) len() int              { return len(v.values) }
func (v *vector[T]) capacity() int         { return cap(v.values) }
func (v *vector[T]) bytes() int64          { return int64((cap(v.values) + 2*cap(v.zones)) * v.size) }

func (v *vector[T]) within(dst []uint64, low, high int64) {
	greatest := int64(math.MaxInt64) >> (64 - 8*v.size)
	low, high = max(low, -greatest-1), min(high, greatest)
	if low > high {
		clear(dst)
		return
	}
	for i, z := range v.zones {
		switch bits := Bitmap(dst[i*zoneRows/64:][:zoneRows/64]); {
		case z.greatest < T(low) || z.least > T(high):
			clear(bits)
		case z.least >= T(low) && z.greatest <= T(high):
			clear(bits)
			bits.invert()
		default:
			v.kernel(bits, v.values[i*zoneRows:][:zoneRows], T(low), T(high))
		}
	}
	zoned := len(v.zones) * zoneRows
	v.kernel(dst[zoned/64:], v.values[zoned:], T(low), T(high))
}

func (v *vector[T]) where(dst []uint64, test func(int64) bool) {
	clear(dst)
	for i, value := range v.values {
		var bit uint64
		if test(int64(value)) {
			bit = 1
		}
		dst[i/64] |= bit << (i % 64)
	}
}

func (v *vector[T]) widen(dst []uint64, from int) {
	for i, value := range v.values[from : from+len(dst)] {
		dst[i] = uint64(value)
	}
}

func (v *vector[T]) keep(positions []uint32) packed {
	kept := &vector[T]{values: gather(v.values, positions), size: v.size, kernel: v.kernel}
	kept.closeZones()
	return kept
}

func gather[T integer | uint64 | float32](values []T, positions []uint32) []T {
	kept := make([]T, len(positions), len(positions)+len(positions)/16)
	for i, position := range positions {
		kept[i] = values[position]
	}
	return kept
}

package keptrows

import (
	"math"
	"sort"

	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/internal/base/floatorder"
)

// decimalsSize, plus the number of digits, is stored where another vector has the size of its values.
const decimalsSize = 16

var powersOfTen = [...]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6}

// decimals packs floats with few digits, such as prices, in half their size or less: 12.34 is held as 1234.
type decimals struct {
	units  packed
	digits int // after the point
	// refused is the value that push last found no room for.
	refused int64
}

func newDecimals(digits int) *decimals { return &decimals{units: newPacked(1, nil), digits: digits} }

func readDecimals(digits int, r *codec.Reader) packed {
	size := r.Len()
	if !r.Require(digits < len(powersOfTen) && size < decimalsSize, "decimal column") {
		return newDecimals(0)
	}
	return &decimals{units: newPacked(size, r), digits: digits}
}

func (d *decimals) write(w *codec.Writer) {
	w.Len(decimalsSize + d.digits)
	d.units.write(w)
}

func (d *decimals) value(units int64) int64 {
	return floatorder.Int(float64(units) / powersOfTen[d.digits])
}

func (d *decimals) push(value int64) bool {
	units := math.Round(floatorder.Float(value) * powersOfTen[d.digits])
	if fits := math.Abs(units) < math.MaxInt32; !fits || d.value(int64(units)) != value {
		d.refused = value
		return false
	}
	for !d.units.push(int64(units)) {
		d.units = d.units.wider()
	}
	return true
}

// wider takes as many more digits as the refused value needs. If no number will do, it gives up on decimals.
func (d *decimals) wider() packed {
	for digits := d.digits + 1; digits < len(powersOfTen); digits++ {
		if finer := newDecimals(digits); newDecimals(digits).push(d.refused) && d.copyTo(finer) {
			return finer
		}
	}
	plain := newPacked(8, nil)
	d.copyTo(plain)
	return plain
}

func (d *decimals) copyTo(other packed) bool {
	other.reserve(d.capacity())
	for position := range d.len() {
		if !other.push(d.at(position)) {
			return false
		}
	}
	return true
}

func (d *decimals) within(dst []uint64, low, high int64) {
	first := func(test func(value int64) bool) int64 {
		return math.MinInt32 + int64(sort.Search(math.MaxUint32, func(i int) bool { return test(d.value(math.MinInt32 + int64(i))) }))
	}
	d.units.within(dst, first(func(value int64) bool { return value >= low }), first(func(value int64) bool { return value > high })-1)
}

func (d *decimals) where(dst []uint64, test func(int64) bool) {
	d.units.where(dst, func(units int64) bool { return test(d.value(units)) })
}

func (d *decimals) widen(dst []uint64, from int) {
	d.units.widen(dst, from)
	for i, units := range dst {
		dst[i] = uint64(d.value(int64(units)))
	}
}

func (d *decimals) keep(positions []uint32) packed {
	return &decimals{units: d.units.keep(positions), digits: d.digits}
}

func (d *decimals) snapshot() packed      { return &decimals{units: d.units.snapshot(), digits: d.digits} }
func (d *decimals) reserve(n int)         { d.units.reserve(n) }
func (d *decimals) at(position int) int64 { return d.value(d.units.at(position)) }
func (d *decimals) len() int              { return d.units.len() }
func (d *decimals) capacity() int         { return d.units.capacity() }
func (d *decimals) bytes() int64          { return d.units.bytes() }

package keptrows

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/floatorder"
)

func TestZonesSelectWhatEveryValueWould(t *testing.T) {
	const size = 10*zoneRows + 100
	random := rand.New(rand.NewPCG(1, 2))
	var c column
	c.data = newPacked(1, nil)
	var odd []uint32
	for i := range size {
		c.push(int64(i + random.IntN(1+i/zoneRows%3*2000)))
		if i%2 == 1 {
			odd = append(odd, uint32(i))
		}
	}
	for _, data := range []packed{c.data, c.data.keep(odd)} {
		got, want := make([]uint64, words(data.len())), make([]uint64, words(data.len()))
		for range 300 {
			low := int64(random.IntN(11)*zoneRows + random.IntN(3) - 1)
			high := low + int64(random.IntN(4)*zoneRows+random.IntN(3)-1)
			data.within(got, low, high)
			data.where(want, func(value int64) bool { return low <= value && value <= high })
			if !slices.Equal(got, want) {
				t.Fatalf("from %d to %d: %d rows, want %d", low, high, Bitmap(got).Count(), Bitmap(want).Count())
			}
		}
	}
}

func TestDecimalsHoldWhatPlainFloatsWould(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for last, wantSize := range map[float64]int64{0: 4, 0.125: 4, 1e12: 8, 1.0 / 3: 8, math.NaN(): 8, math.Inf(-1): 8} {
		c, plain := newColumn(catalog.Decimal, false), newPacked(8, nil)
		push := func(f float64) {
			c.push(floatorder.Int(f))
			plain.push(floatorder.Int(f))
		}
		for i := range zoneRows + 100 {
			push(float64(random.IntN(20*i+1)-10*i) / powersOfTen[min(2, i/50)])
		}
		push(last)
		if size := c.data.bytes() / int64(c.data.capacity()); size != wantSize {
			t.Errorf("with %v, a value takes %d bytes", last, size)
		}
		got, want := make([]uint64, plain.len()), make([]uint64, plain.len())
		c.data.widen(got, 0)
		plain.widen(want, 0)
		if !slices.Equal(got, want) {
			t.Fatalf("with %v, the values differ", last)
		}
		for i := range 200 {
			low, high := plain.at(random.IntN(plain.len()))+random.Int64N(3)-1, plain.at(random.IntN(plain.len()))+random.Int64N(3)-1
			switch i % 5 {
			case 0:
				low = math.MinInt64
			case 1:
				high = math.MaxInt64
			}
			n := words(plain.len())
			c.data.within(got[:n], low, high)
			plain.where(want[:n], func(value int64) bool { return low <= value && value <= high })
			if !slices.Equal(got[:n], want[:n]) {
				t.Fatalf("with %v, from %v to %v: the rows differ", last, floatorder.Float(low), floatorder.Float(high))
			}
		}
	}
}

package keptrows

import (
	"math/rand/v2"
	"slices"
	"testing"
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

package convsketch

import (
	"errors"
	"math/rand/v2"
	"testing"
)

var twoKeys = []Attribute{{Domain: 1, Signs: 1}, {Domain: 2, Lane: 1, Signs: 6}}

func randomColumns(n int) [][]uint64 {
	random := rand.New(rand.NewPCG(1, 1))
	columns := make([][]uint64, 2)
	for range n {
		columns[0], columns[1] = append(columns[0], random.Uint64()), append(columns[1], random.Uint64N(100))
	}
	return columns
}

func sketchOf(width int, columns [][]uint64, from, to int) *Sketch {
	s := New(width, twoKeys...)
	for i := from; i < to; i++ {
		s.Add([]uint64{columns[0][i], columns[1][i]}, 1)
	}
	return s
}

func TestSketchIsLinear(t *testing.T) {
	const n = 1300
	columns := randomColumns(n)
	whole := sketchOf(256, columns, 0, n)

	batched := New(256, twoKeys...)
	batched.AddBatch(columns, 1)
	if !batched.Equal(whole) {
		t.Error("AddBatch differs from Add")
	}
	batched.AddBatch([][]uint64{columns[0][500:], columns[1][500:]}, -1)
	if !batched.Equal(sketchOf(256, columns, 0, 500)) {
		t.Error("deleting left a trace")
	}
	if err := batched.Merge(sketchOf(256, columns, 500, n)); err != nil || !batched.Equal(whole) {
		t.Errorf("two shards do not merge to the whole: %v", err)
	}
	whole.Halve()
	if !whole.Equal(sketchOf(128, columns, 0, n)) {
		t.Error("Halve differs from a narrower sketch")
	}
	if err := batched.Merge(whole); !errors.Is(err, ErrMismatch) {
		t.Errorf("merging different widths gave %v", err)
	}
}

func TestAddBatchDoesNotAllocate(t *testing.T) {
	s, columns := New(256, twoKeys...), randomColumns(1000)
	if n := testing.AllocsPerRun(10, func() { s.AddBatch(columns, 1) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestSketchRoundTripsAndRefusesEveryTruncation(t *testing.T) {
	want := sketchOf(16, randomColumns(500), 0, 500)
	data, _ := want.MarshalBinary()
	var got Sketch
	for n := range data {
		if got.UnmarshalBinary(data[:n]) == nil {
			t.Fatalf("read a sketch from %d of %d bytes", n, len(data))
		}
	}
	if err := got.UnmarshalBinary(data); err != nil || !got.Equal(want) {
		t.Errorf("round trip: %v", err)
	}
}

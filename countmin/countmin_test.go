package countmin

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/sketchtest"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
	"github.com/pgsketch/pgsketch/sketch"
)

func TestEstimatesAreUpperBoundsAndClose(t *testing.T) {
	left, right := streams.Zipf(30_000, 10_000, 0.8, 1).Churned(), streams.Zipf(30_000, 10_000, 0.8, 2)
	create := func() *Sketch { return New(4, 512, 1) }
	s, counts, total, far := sketchkit.Fill(create(), left), left.Counts(), 0.0, 0
	for _, count := range counts {
		total += float64(count)
	}
	for key, count := range counts {
		switch excess := s.Estimate(key) - float64(count); {
		case excess < 0:
			t.Fatalf("key %d is underestimated", key)
		case excess > 2*total/512:
			far++
		}
	}
	if far > len(counts)/16 {
		t.Errorf("%d of %d estimates are beyond the bound", far, len(counts))
	}
	if excess := sketchtest.Product(t, create, left, right) - left.Join(right); excess < 0 || excess > 2*total*30_000/512 {
		t.Errorf("InnerProduct is off by %v", excess)
	}
}

func TestLinear(t *testing.T) {
	sketchtest.Linear(t, func(seed uint64) *Sketch { return New(3, 100, seed) })
	sketchtest.Linear(t, func(seed uint64) *Ranges { return NewRanges(100, seed) })
}

func TestRanksAndQuantiles(t *testing.T) {
	const n = 40_000
	random := rand.New(rand.NewPCG(1, 1))
	for name, draw := range map[string]func() uint64{
		"uniform":   random.Uint64,
		"narrow":    func() uint64 { return 1<<63 + random.Uint64N(1<<17) },
		"log-scale": func() uint64 { return random.Uint64() >> random.UintN(64) },
		"spikes": func() uint64 {
			return []uint64{0, 1 << 50, math.MaxUint64, random.Uint64N(1 << 51)}[min(3, random.UintN(8))]
		},
	} {
		r, keys := NewRanges(1024, 1), make([]uint64, n)
		for i := range keys {
			keys[i] = draw()
			r.Add(keys[i], 1)
		}
		slices.Sort(keys)
		below := func(key uint64) float64 { i, _ := slices.BinarySearch(keys, key); return float64(i) }
		upTo := func(key uint64) float64 {
			if key == math.MaxUint64 {
				return n
			}
			return below(key + 1)
		}
		for i := range 101 {
			fraction := float64(i) / 100
			key, _ := r.Quantile(fraction)
			if fraction < below(key)/n-0.004 || fraction > upTo(key)/n+0.004 {
				t.Errorf("%s: quantile %v has ranks %v to %v", name, fraction, below(key)/n, upTo(key)/n)
			}
			low, high := draw(), draw()
			if got, want := r.Count(low, high), max(0, upTo(high)-below(low)); math.Abs(got-want) > 0.004*n {
				t.Errorf("%s: Count(%d, %d) = %v, want %v", name, low, high, got, want)
			}
		}
	}
}

func TestQuantileRefusesNonsense(t *testing.T) {
	r := NewRanges(16, 1)
	if _, ok := r.Quantile(0.5); ok {
		t.Error("an empty sketch has a median")
	}
	r.Add(1, 1)
	for _, fraction := range []float64{-0.1, 1.1, math.NaN()} {
		if _, ok := r.Quantile(fraction); ok {
			t.Errorf("fraction %v was accepted", fraction)
		}
	}
}

func TestAddAllEqualsAdd(t *testing.T) {
	stream := streams.Zipf(3000, 100_000, 0.5, 1).Churned()
	want := sketchkit.Fill(NewRanges(64, 1), stream)
	for range 2 {
		got := NewRanges(64, 1)
		got.AddAll(stream)
		if !got.Equal(want) {
			t.Error("AddAll differs from Add")
		}
		slices.SortFunc(stream, func(a, b sketch.Item) int { return int(a.Key) - int(b.Key) })
	}
	if !sketchtest.Encoding(t, want).Equal(want) {
		t.Error("the decoded sketch differs")
	}
}

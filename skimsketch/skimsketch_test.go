package skimsketch

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/sketchtest"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
	"github.com/pgsketch/pgsketch/simd"
	"github.com/pgsketch/pgsketch/sketch"
)

var _ sketch.Ranker = (*Sketch)(nil)

func TestTopAfterTheHeaviestAreDeleted(t *testing.T) {
	for name, spread := range map[string]func(uint64) uint64{"dense": func(key uint64) uint64 { return key }, "hashed": simd.Mix} {
		stream := streams.Zipf(300_000, 100_000, 1.1, 1)
		for i := range stream {
			stream[i].Key = spread(stream[i].Key)
		}
		for _, item := range stream.Top(30) {
			stream = append(stream, sketch.Item{Key: item.Key, Count: -item.Count})
		}
		counts, top := stream.Counts(), sketchkit.Fill(New(5, 4096, 64, 1), stream).Top(20)
		if recall := stream.Recall(top, 20); recall < 0.9 {
			t.Errorf("%s keys: recall = %.2f", name, recall)
		}
		for _, item := range top {
			if math.Abs(float64(item.Count)/float64(counts[item.Key])-1) > 0.1 {
				t.Errorf("%s keys: %v has a true count of %d", name, item, counts[item.Key])
			}
		}
	}
}

// Trying every key of a small domain is the slow twin of the dyadic search.
func TestSearchFindsWhatAScanFinds(t *testing.T) {
	stream := streams.Zipf(50_000, 20_000, 1.2, 1).Churned()
	scanned := sketchkit.Fill(New(5, 4096, 15, 1), stream).Top(10)
	for _, keyBits := range []int{19, 32, 33, 64} {
		searched := sketchkit.Fill(New(5, 4096, keyBits, 1), stream).Top(10)
		if !slices.EqualFunc(searched, scanned, func(a, b sketch.Item) bool { return a.Key == b.Key }) {
			t.Errorf("%d bits: searched %v, scanned %v", keyBits, searched, scanned)
		}
	}
}

func TestTopInventsNoKey(t *testing.T) {
	for _, keys := range []uint64{0, 40, 300, 100_000} {
		s := New(5, 4096, 64, 1)
		for key := range keys {
			s.Add(key, 50)
		}
		for _, item := range s.Top(100) {
			if item.Key >= keys {
				t.Errorf("among %d equal keys, Top found %v", keys, item)
			}
		}
	}
}

func TestJoinIsUnbiased(t *testing.T) {
	left, right := streams.Zipf(5000, 1000, 1, 1).Churned(), streams.Zipf(5000, 1000, 1.2, 2)
	for i := range right {
		right[i].Key += 3
	}
	sketchtest.Unbiased(t, left.Join(right), 150, func(seed uint64) float64 {
		return sketchtest.Product(t, func() *Sketch { return New(5, 256, 10, seed) }, left, right)
	})
	if _, err := New(5, 256, 10, 1).InnerProduct(New(5, 256, 11, 1)); !errors.Is(err, sketch.ErrMismatch) {
		t.Errorf("error = %v, want ErrMismatch", err)
	}
}

func TestLinear(t *testing.T) {
	sketchtest.Linear(t, func(seed uint64) *Sketch { return New(3, 100, 64, seed) })
}

func TestEncoding(t *testing.T) {
	s := sketchkit.Fill(New(3, 100, 40, 1), streams.Zipf(2000, 1000, 1, 1))
	if !sketchtest.Encoding(t, s).Equal(s) {
		t.Error("the decoded sketch differs")
	}
}

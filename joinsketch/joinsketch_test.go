package joinsketch

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/sketchtest"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
	"github.com/pgsketch/pgsketch/sketch"
)

var _ sketch.Ranker = (*Sketch)(nil)

func TestSmallStreamIsExact(t *testing.T) {
	left, right := streams.Zipf(5000, 300, 1, 1).Churned(), streams.Zipf(5000, 300, 0.5, 2)
	left = append(left, Item{Key: 0, Count: 1 << 40})
	create := func() *Sketch { return New(1<<18, 1) }
	if got, want := sketchtest.Product(t, create, left, right), left.Join(right); got != want {
		t.Errorf("InnerProduct = %v, want %v", got, want)
	}
	s := sketchkit.Fill(create(), left)
	if !slices.Equal(s.Top(1000), left.Top(1000)) {
		t.Error("Top differs from the true counts")
	}
	if len(s.frequent) == len(create().frequent) || len(s.frequent) == s.maxFrequent {
		t.Errorf("the frequent part has %d of %d buckets, want it partly grown", len(s.frequent), s.maxFrequent)
	}
}

func TestUnbiasedUnderDeletesAndWeights(t *testing.T) {
	left, right := streams.Zipf(6000, 3000, 0.8, 1).Churned(), streams.Zipf(6000, 3000, 0.6, 2).Churned()
	// One side's counters widen and fold, and the other's do not.
	for key := range uint64(200) {
		left = append(left, Item{Key: 7 * key, Count: 150})
	}
	sketchtest.Unbiased(t, left.Join(right), 300, func(seed uint64) float64 {
		return sketchtest.Product(t, func() *Sketch { return New(2048, seed) }, left, right)
	})
	sketchtest.Unbiased(t, float64(right.Counts()[30]), 300, func(seed uint64) float64 {
		return sketchkit.Fill(New(2048, seed), right).Frequency(30)
	})
}

func TestTopFindsManyLightKeys(t *testing.T) {
	stream := streams.Zipf(300_000, 200_000, 0.7, 1)
	if recall := stream.Recall(sketchkit.Fill(New(2<<20, 1), stream).Top(4096), 4096); recall < 0.98 {
		t.Errorf("recall = %.3f, want at least 0.98", recall)
	}
}

func TestMemoryStaysBounded(t *testing.T) {
	for _, bytes := range []int{0, 1500, 20_000} {
		s := New(bytes, 1)
		for i, update := range streams.Zipf(50_000, 50_000, 0.5, 1) {
			s.Add(update.Key, 1<<(i/1200))
			if s.Bytes() > max(bytes, minBytes) {
				t.Fatalf("a sketch of %d bytes uses %d", bytes, s.Bytes())
			}
		}
	}
}

func TestThresholdFollowsTheStream(t *testing.T) {
	s := New(8192, 1)
	for key := range uint64(20_000) {
		s.Add(key, 100)
	}
	if s.threshold < 50 {
		t.Errorf("threshold = %d among keys of weight 100", s.threshold)
	}
	sketchkit.Fill(s, streams.Zipf(20_000, 1_000_000, 0, 1))
	if s.threshold > 10 {
		t.Errorf("threshold = %d among keys of weight 1", s.threshold)
	}
}

func TestCosine(t *testing.T) {
	left, right := streams.Zipf(50_000, 20_000, 1, 1), streams.Zipf(50_000, 20_000, 0.5, 2)
	a, b := sketchkit.Fill(New(1<<15, 1), left), sketchkit.Fill(New(1<<15, 1), right)
	want := left.Join(right) / math.Sqrt(left.Join(left)*right.Join(right))
	if got, err := a.Cosine(b); err != nil || math.Abs(got-want) > 0.02 {
		t.Errorf("Cosine = %v, %v, want %v", got, err, want)
	}
	if got, err := a.Cosine(New(1<<15, 1)); got != 0 || err != nil {
		t.Errorf("Cosine with an empty stream = %v, %v", got, err)
	}
	for _, other := range []*Sketch{New(1<<15, 2), New(1<<16, 1)} {
		if _, err := a.Cosine(other); !errors.Is(err, sketch.ErrMismatch) {
			t.Errorf("error = %v, want ErrMismatch", err)
		}
	}
}

func BenchmarkAdd(b *testing.B) {
	stream, s := streams.Zipf(1<<20, 1<<20, 0.8, 1), New(2<<20, 1)
	for i := 0; b.Loop(); i++ {
		s.Add(stream[i%len(stream)].Key, 1)
	}
}

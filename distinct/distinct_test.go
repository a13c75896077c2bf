package distinct

import (
	"errors"
	"math"
	"testing"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/sketchtest"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
	"github.com/pgsketch/pgsketch/sketch"
)

func span(from, to uint64, weight int64) (stream streams.Stream) {
	for key := from; key < to; key++ {
		stream = append(stream, sketch.Item{Key: key, Count: weight})
	}
	return stream
}

func TestSampleIsUnbiasedUnderDeletes(t *testing.T) {
	stream := streams.Zipf(6000, 10_000, 0.5, 1).Churned()
	counts := stream.Counts()
	sketchtest.Unbiased(t, float64(len(counts)), 400, func(seed uint64) float64 {
		s := sketchkit.Fill(NewSample(32, seed), stream)
		for key, count := range s.All() {
			if count != counts[key] || s.Bytes() > 32*entryBytes {
				t.Fatalf("key %d has %d of its %d, in %d bytes", key, count, counts[key], s.Bytes())
			}
		}
		return s.Distinct()
	})
}

func TestSetOperationsAreUnbiased(t *testing.T) {
	left, right := append(span(0, 4000, 2), span(0, 1000, -2)...), span(3000, 9000, 1)
	for truth, operation := range map[float64]func(a, b *Sample) (*Sample, error){
		8000: (*Sample).Union, 1000: (*Sample).Intersection, 2000: (*Sample).Difference,
	} {
		sketchtest.Unbiased(t, truth, 200, func(seed uint64) float64 {
			result, err := operation(sketchkit.Fill(NewSample(64, seed), left), sketchkit.Fill(NewSample(128, seed), right))
			if err != nil {
				t.Fatal(err)
			}
			return result.Distinct()
		})
		if _, err := operation(NewSample(8, 1), NewSample(8, 2)); !errors.Is(err, sketch.ErrMismatch) {
			t.Errorf("error = %v, want ErrMismatch", err)
		}
	}
}

func TestCounterError(t *testing.T) {
	const width = 256
	for _, keys := range []uint64{300, 20_000} {
		stream := span(0, keys, 3)
		deviation := sketchtest.Unbiased(t, float64(keys), 200, func(seed uint64) float64 {
			return sketchkit.Fill(NewCounter(width, seed), stream).Distinct()
		})
		if limit := 0.75 / math.Sqrt(width) * float64(keys); deviation > limit {
			t.Errorf("%d keys: deviation = %.1f, above %.1f", keys, deviation, limit)
		}
	}
}

// Among so many full cells, some have cancelled to zero.
func TestCounterBeforeAndAfterNearlyAllIsDeleted(t *testing.T) {
	const keys = 3_000_000
	for seed := range uint64(4) {
		c := NewCounter(4096, seed)
		for key := range uint64(keys) {
			c.Add(key, 1)
		}
		if got := c.Distinct(); math.Abs(got/keys-1) > 0.03 {
			t.Errorf("Distinct = %.0f of %d", got, keys)
		}
		for key := uint64(50); key < keys; key++ {
			c.Add(key, -1)
		}
		if got := c.Distinct(); math.Abs(got-50) > 1.5 {
			t.Errorf("Distinct = %.1f of 50", got)
		}
	}
}

func TestMerge(t *testing.T) {
	sketchtest.Linear(t, func(seed uint64) *Counter { return NewCounter(64, seed) })
	sketchtest.Linear(t, func(seed uint64) *Sample { return NewSample(64, seed) })
}

func TestEncoding(t *testing.T) {
	stream := span(0, 1000, 2)
	sample, counter := sketchkit.Fill(NewSample(64, 1), stream), sketchkit.Fill(NewCounter(64, 1), stream)
	if sketchtest.Encoding(t, sample).Distinct() != sample.Distinct() || !sketchtest.Encoding(t, counter).Equal(counter) {
		t.Error("a decoded sketch differs")
	}
}

// Package sketchtest holds the streams and checks that the sketch packages' tests share.
package sketchtest

import (
	"bytes"
	"encoding"
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/pgsketch/pgsketch/internal/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
)

// Stream is a series of updates: keys with weights.
type Stream []sketch.Item

// Zipf returns n insertions of keys from 1 to domain, with odds that fall as key^-skew.
func Zipf(n, domain int, skew float64, seed uint64) Stream {
	cumulative, total := make([]float64, domain), 0.0
	for i := range cumulative {
		total += math.Pow(float64(i+1), -skew)
		cumulative[i] = total
	}
	random := rand.New(rand.NewPCG(seed, 0))
	stream := make(Stream, n)
	for i := range stream {
		rank, _ := slices.BinarySearch(cumulative, random.Float64()*total)
		stream[i] = sketch.Item{Key: uint64(rank + 1), Count: 1}
	}
	return stream
}

// Churned returns the stream with weights from 1 to 3, followed by the deletion of a third of it.
func (s Stream) Churned() Stream {
	churned := slices.Clone(s)
	for i := range s {
		churned[i].Count = int64(1 + i%7%3)
		if i%3 == 0 {
			churned = append(churned, sketch.Item{Key: s[i].Key, Count: -churned[i].Count})
		}
	}
	return churned
}

// Counts returns the true frequencies that are not zero.
func (s Stream) Counts() map[uint64]int64 {
	counts := map[uint64]int64{}
	for _, update := range s {
		counts[update.Key] += update.Count
	}
	maps.DeleteFunc(counts, func(_ uint64, count int64) bool { return count == 0 })
	return counts
}

// Top returns the true k heaviest keys.
func (s Stream) Top(k int) []sketch.Item {
	var items []sketch.Item
	for key, count := range s.Counts() {
		items = append(items, sketch.Item{Key: key, Count: count})
	}
	return sketchkit.Top(items, k)
}

// Recall returns the share of the true top k that found holds. Keys that tie with the k-th all count.
func (s Stream) Recall(found []sketch.Item, k int) float64 {
	counts, top, hits := s.Counts(), s.Top(k), 0
	for _, item := range found {
		if counts[item.Key] >= top[len(top)-1].Count {
			hits++
		}
	}
	return float64(hits) / float64(len(top))
}

// Join returns the true inner product.
func (s Stream) Join(other Stream) float64 {
	counts, sum := s.Counts(), 0.0
	for _, update := range other {
		sum += float64(counts[update.Key] * update.Count)
	}
	return sum
}

// Fill adds the stream to a sketch and returns the sketch.
func Fill[S sketch.Stream](s S, stream Stream) S {
	for _, update := range stream {
		s.Add(update.Key, update.Count)
	}
	return s
}

// Product returns the inner product of two streams as sketched by create.
func Product[S sketch.Joiner[S]](t *testing.T, create func() S, left, right Stream) float64 {
	t.Helper()
	product, err := Fill(create(), left).InnerProduct(Fill(create(), right))
	if err != nil {
		t.Fatal(err)
	}
	return product
}

// Unbiased checks that the mean estimate over seeds lies within four standard errors of the truth, and
// that those are few enough for a bias of a quarter of the truth to show. It returns the deviation of
// one estimate.
func Unbiased(t *testing.T, truth float64, seeds int, estimate func(seed uint64) float64) float64 {
	t.Helper()
	estimates := make([]float64, seeds)
	for seed := range estimates {
		estimates[seed] = estimate(uint64(seed))
	}
	mean, deviation := stat.MeanStdDev(estimates, nil)
	margin := 4 * stat.StdErr(deviation, float64(seeds))
	if deviation == 0 || margin > math.Abs(truth)/4 {
		t.Errorf("a deviation of %.1f says nothing about bias around %.1f", deviation, truth)
	}
	if !(math.Abs(mean-truth) <= margin) {
		t.Errorf("mean of %d estimates = %.1f, want %.1f ± %.1f", seeds, mean, truth, margin)
	}
	return deviation
}

// Linear checks that merged shards equal the whole, that deletes leave no trace, and that a sketch of
// another seed is refused.
func Linear[S sketch.Linear[S]](t *testing.T, create func(seed uint64) S) {
	t.Helper()
	stream := Zipf(6000, 2000, 1, 1).Churned()
	whole, shard := Fill(create(1), stream), Fill(create(1), stream[:2500])
	if shard.Equal(whole) {
		t.Error("a shard equals the whole")
	}
	if err := shard.Merge(Fill(create(1), stream[2500:])); err != nil || !shard.Equal(whole) {
		t.Errorf("merged shards differ from the whole (error: %v)", err)
	}
	if !Fill(create(1), stream.Top(len(stream))).Equal(whole) {
		t.Error("a sketch of the final frequencies differs from one of the updates")
	}
	if err := shard.Merge(create(2)); !errors.Is(err, sketch.ErrMismatch) || !shard.Equal(whole) {
		t.Errorf("merge with another seed: error %v, want ErrMismatch and no change", err)
	}
}

// Encoding checks that a sketch survives encoding, that another version and a cut encoding are
// refused, and that damage causes no panic. It returns the decoded copy.
func Encoding[T any, P interface {
	*T
	encoding.BinaryAppender
	encoding.BinaryUnmarshaler
}](t *testing.T, original P) P {
	t.Helper()
	data, _ := original.AppendBinary(nil)
	decoded := P(new(T))
	if err := decoded.UnmarshalBinary(data); err != nil {
		t.Fatal(err)
	}
	later := bytes.Clone(data)
	later[4]++
	for _, bad := range [][]byte{nil, later, data[:5], data[:len(data)/2], data[:len(data)-1], append(bytes.Clone(data), 0)} {
		if err := decoded.UnmarshalBinary(bad); !errors.Is(err, sketch.ErrEncoding) {
			t.Errorf("decoding %d bad bytes of %d: error %v, want ErrEncoding", len(bad), len(data), err)
		}
	}
	if again, _ := decoded.AppendBinary(nil); !bytes.Equal(again, data) {
		t.Error("the decoded sketch encodes differently")
	}
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 60 {
		damaged := bytes.Clone(data)
		damaged[random.IntN(min(len(data), 16<<(i%16)))] = byte(random.Uint32())
		if err := P(new(T)).UnmarshalBinary(damaged); err != nil && !errors.Is(err, sketch.ErrEncoding) {
			t.Errorf("decoding damaged bytes: error %v, want ErrEncoding", err)
		}
	}
	return decoded
}

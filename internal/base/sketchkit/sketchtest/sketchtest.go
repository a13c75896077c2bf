// Package sketchtest holds the checks that the sketch packages' tests share.
package sketchtest

import (
	"bytes"
	"encoding"
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
	"github.com/pgsketch/pgsketch/sketch"
)

// Product returns the inner product of two streams as sketched by create.
func Product[S sketch.Joiner[S]](t *testing.T, create func() S, left, right streams.Stream) float64 {
	t.Helper()
	product, err := sketchkit.Fill(create(), left).InnerProduct(sketchkit.Fill(create(), right))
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
	stream := streams.Zipf(6000, 2000, 1, 1).Churned()
	whole, shard := sketchkit.Fill(create(1), stream), sketchkit.Fill(create(1), stream[:2500])
	if shard.Equal(whole) {
		t.Error("a shard equals the whole")
	}
	if err := shard.Merge(sketchkit.Fill(create(1), stream[2500:])); err != nil || !shard.Equal(whole) {
		t.Errorf("merged shards differ from the whole (error: %v)", err)
	}
	if !sketchkit.Fill(create(1), stream.Top(len(stream))).Equal(whole) {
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

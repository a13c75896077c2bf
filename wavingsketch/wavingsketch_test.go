package wavingsketch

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

func TestSmallStreamIsExactAndSmall(t *testing.T) {
	stream := append(streams.Zipf(5000, 200, 1, 1).Churned(), Item{Key: 0, Count: 1 << 40})
	s := sketchkit.Fill(New(1<<20, 1), stream)
	if !slices.Equal(s.Top(1000), stream.Top(1000)) {
		t.Error("Top differs from the true counts")
	}
	if s.Bytes() > 1<<15 {
		t.Errorf("200 keys take %d bytes", s.Bytes())
	}
}

func TestTop(t *testing.T) {
	stream := streams.Zipf(200_000, 100_000, 1, 1).Churned()
	s := sketchkit.Fill(New(32<<10, 1), stream)
	if recall := stream.Recall(s.Top(200), 200); recall < 0.95 || s.Bytes() > 32<<10 {
		t.Errorf("recall = %.2f in %d bytes", recall, s.Bytes())
	}
}

func TestLateHeavyKeyCarriesNoOthersIn(t *testing.T) {
	background := streams.Zipf(50_000, 50_000, 0, 1)
	s := sketchkit.Fill(New(4096, 1), background)
	for _, update := range background {
		s.Add(1<<40, 1)
		s.Add(update.Key, 1)
	}
	if top := s.Top(2); top[0].Key != 1<<40 || top[1].Count > 1000 {
		t.Errorf("Top = %v, want one heavy key", top)
	}
}

func TestUnbiased(t *testing.T) {
	left, right := streams.Zipf(4000, 2000, 0.8, 1).Churned(), streams.Zipf(4000, 2000, 0.7, 2).Churned()
	var subset []uint64
	var subsetSum float64
	for _, item := range left.Top(200)[20:] {
		subset, subsetSum = append(subset, item.Key), subsetSum+float64(item.Count)
	}
	for name, resize := range map[string]func(*Sketch) error{
		"fixed":                func(*Sketch) error { return nil },
		"compressed":           func(s *Sketch) error { return s.Compress(3) },
		"expanded":             func(s *Sketch) error { return s.Expand(3) },
		"expanded, compressed": func(s *Sketch) error { return errors.Join(s.Expand(2), s.Compress(3)) },
	} {
		build := func(stream streams.Stream, seed uint64) *Sketch {
			s := sketchkit.Fill(New(12*(bucketBytes+rowBytes), seed), stream[:3000])
			if err := resize(s); err != nil {
				t.Fatal(err)
			}
			return sketchkit.Fill(s, stream[3000:])
		}
		t.Run(name, func(t *testing.T) {
			sketchtest.Unbiased(t, subsetSum, 200, func(seed uint64) float64 { return build(left, seed).SubsetSum(subset) })
			sketchtest.Unbiased(t, left.Join(right), 200, func(seed uint64) float64 {
				product, _ := build(left, seed).InnerProduct(build(right, seed))
				return product
			})
		})
	}
}

func TestExpandKeepsEstimates(t *testing.T) {
	stream := streams.Zipf(5000, 2000, 0.8, 1)
	before, after := sketchkit.Fill(New(2048, 1), stream), sketchkit.Fill(New(2048, 1), stream)
	if err := after.Expand(5); err != nil || after.Buckets() != 5*before.Buckets() {
		t.Fatalf("Expand: %v, %d buckets", err, after.Buckets())
	}
	for key := range uint64(2000) {
		if before.Estimate(key) != after.Estimate(key) {
			t.Fatalf("key %d: %v became %v", key, before.Estimate(key), after.Estimate(key))
		}
	}
}

func TestBadArguments(t *testing.T) {
	s := New(2048, 1)
	for _, err := range []error{s.Expand(0), s.Expand(math.MaxInt), s.Compress(0), s.Compress(s.Buckets() + 1)} {
		if err == nil {
			t.Error("a bad factor was accepted")
		}
	}
	if _, err := s.InnerProduct(New(2048, 2)); !errors.Is(err, sketch.ErrMismatch) {
		t.Errorf("error = %v, want ErrMismatch", err)
	}
}

func TestAutoSizeFollowsSkew(t *testing.T) {
	const limit = 64 << 10
	s := New(4096, 1)
	s.AutoSize(0.6, 0.9, limit)
	sketchkit.Fill(s, streams.Zipf(200_000, 100_000, 0.7, 1))
	flat := s.Bytes()
	sketchkit.Fill(s, streams.Zipf(200_000, 100_000, 2, 2))
	if flat < limit/4 || flat > limit || s.Bytes() > flat/4 {
		t.Errorf("%d bytes on a flat stream and %d on a skewed one", flat, s.Bytes())
	}
}

func TestMergedTopOfUnequalShards(t *testing.T) {
	stream := streams.Zipf(100_000, 50_000, 1, 1)
	shards := []*Sketch{
		sketchkit.Fill(New(16<<10, 1), stream[:80_000]),
		sketchkit.Fill(New(8<<10, 2), stream[80_000:]),
	}
	if recall := stream.Recall(MergedTop(shards, 100), 100); recall < 0.95 {
		t.Errorf("recall = %.2f", recall)
	}
}

func TestHeavyChanges(t *testing.T) {
	before := sketchkit.Fill(New(16<<10, 1), streams.Zipf(30_000, 20_000, 1, 1))
	after := sketchkit.Fill(New(16<<10, 1), streams.Zipf(30_000, 20_000, 1, 2))
	before.Add(900, 2000)
	after.Add(901, 1000)
	got := HeavyChanges([]*Sketch{before}, []*Sketch{after}, 2)
	if got[0].Key != 900 || math.Abs(float64(got[0].Count+2000)) > 50 || got[1].Key != 901 {
		t.Errorf("HeavyChanges = %v", got)
	}
}

func TestSpreadersStayUnbiasedPastTheFilterSize(t *testing.T) {
	sketchtest.Unbiased(t, 3000, 100, func(seed uint64) float64 {
		s := NewSpreaders(2048, seed) // 7,168 bits for 27,000 pairs
		for i := range uint64(24_000) {
			s.Add(1, i/8)
			s.Add(2, 5)
			s.Add(10+i%500, i)
		}
		if top := s.Counts().Top(1); top[0].Key != 1 || s.Bytes() > 2048 {
			t.Fatalf("seed %d: Top = %v in %d bytes", seed, top, s.Bytes())
		}
		return s.Counts().Estimate(1)
	})
}

func TestPersistenceIgnoresBursts(t *testing.T) {
	p := NewPersistence(16<<10, 1)
	for window := range uint64(50) {
		p.Add(1, window)
		for i := range uint64(400) {
			p.Add(100+window, window)
			p.Add(1000+400*window+i, window)
		}
	}
	if top := p.Counts().Top(1); top[0] != (Item{Key: 1, Count: 50}) {
		t.Errorf("Top = %v, want key 1 in 50 windows", top)
	}
}

func TestEncoding(t *testing.T) {
	stream := streams.Zipf(5000, 2000, 0.8, 1).Churned()
	s := sketchkit.Fill(New(2048, 1), stream)
	if err := s.Expand(2); err != nil {
		t.Fatal(err)
	}
	decoded := sketchtest.Encoding(t, sketchkit.Fill(s, stream))
	if !slices.Equal(sketchkit.Fill(decoded, stream).Top(100), sketchkit.Fill(s, stream).Top(100)) {
		t.Error("the decoded sketch goes on differently")
	}
	for _, n := range []int{10, 5000} {
		p := NewPersistence(2048, 1)
		for _, update := range stream[:n] {
			p.Add(update.Key, 3)
		}
		if decoded := sketchtest.Encoding(t, p); decoded.windows.seen.set != p.windows.seen.set {
			t.Error("the decoded filter has other odds")
		}
	}
}

func BenchmarkAdd(b *testing.B) {
	stream, s := streams.Zipf(1<<20, 1<<20, 0.8, 1), New(256<<10, 1)
	for i := 0; b.Loop(); i++ {
		s.Add(stream[i%len(stream)].Key, 1)
	}
}

package wavingsketch

import (
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
)

// Estimate returns an unbiased estimate of the key's frequency.
func (s *Sketch) Estimate(key uint64) float64 {
	p := s.place(key)
	b := &s.buckets[p.among(len(s.buckets))]
	if i := b.find(key); i >= 0 && b.tags[i].exact() {
		return float64(b.counts[i])
	}
	return s.waved(p)
}

// waved estimates the weight that a key has given to its counter.
func (s *Sketch) waved(p place) float64 { return float64(s.counter(p) * p.tag.sign()) }

// SubsetSum returns an unbiased estimate of the total frequency of some distinct keys.
func (s *Sketch) SubsetSum(keys []uint64) float64 {
	var sum float64
	for _, key := range keys {
		sum += s.Estimate(key)
	}
	return sum
}

// Top returns the k keys with the largest positive counts in their cells, heaviest first. A count that
// is not exact holds the noise of the moment at which its key took the cell; Estimate is unbiased.
func (s *Sketch) Top(k int) []Item { return MergedTop([]*Sketch{s}, k) }

// MergedTop returns the k heaviest keys of several streams together, heaviest first. The sketches may
// differ in size and seed, and the streams may share keys.
func MergedTop(shards []*Sketch, k int) []Item {
	return sketchkit.Top(differences(nil, shards), k)
}

// HeavyChanges returns the k keys whose frequency differs most between two windows, with the signed
// difference, largest first. Each window is given as its shards.
func HeavyChanges(before, after []*Sketch, k int) []Item {
	return sketchkit.Largest(differences(before, after), k)
}

// differences returns, for each key that has a cell anywhere, its count in plus less its count in minus.
func differences(minus, plus []*Sketch) []Item {
	var keys []uint64
	for _, s := range slices.Concat(minus, plus) {
		for c := range s.eachCell {
			keys = append(keys, c.key)
		}
	}
	slices.Sort(keys)
	keys = slices.Compact(keys)
	items := make([]Item, len(keys))
	for i, key := range keys {
		items[i] = Item{Key: key, Count: recorded(plus, key) - recorded(minus, key)}
	}
	return items
}

// recorded sums the key's counts: its cell's, or else what no cell explains of its counter.
func recorded(shards []*Sketch, key uint64) int64 {
	var sum int64
	for _, s := range shards {
		p := s.place(key)
		b := &s.buckets[p.among(len(s.buckets))]
		if i := b.find(key); i >= 0 {
			sum += b.counts[i]
		} else {
			sum += s.unexplained(b, p)
		}
	}
	return sum
}

// InnerProduct estimates the size of the two streams' join: exact cells with exact cells, exact cells
// with counters, and counters with counters. The sketches need the same seed. Their sizes may differ,
// but the counters are compared at the sizes' greatest common divisor.
func (s *Sketch) InnerProduct(other *Sketch) (float64, error) {
	if s.seed != other.seed {
		return 0, sketch.ErrMismatch
	}
	var sum float64
	for c := range s.eachCell {
		if c.tag.exact() {
			sum += float64(c.count) * other.Estimate(c.key)
		}
	}
	for c := range other.eachCell {
		p := s.place(c.key)
		b := &s.buckets[p.among(len(s.buckets))]
		if i := b.find(c.key); c.tag.exact() && (i < 0 || !b.tags[i].exact()) {
			sum += float64(c.count) * s.waved(p)
		}
	}
	for _, left := range s.layers {
		for _, right := range other.layers {
			length := gcd(len(left), len(right))
			a, b := left.foldInto(make(layer, length)), right.foldInto(make(layer, length))
			for i := range a {
				for wave := range waves {
					sum += float64(a[i][wave]) * float64(b[i][wave])
				}
			}
		}
	}
	return sum, nil
}

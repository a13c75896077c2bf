// Package sketchkit holds the parts that the sketch packages share: counters, the count sketch table,
// seeds, ranking and the binary encoding.
package sketchkit

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/mix"
	"github.com/pgsketch/pgsketch/sketch"
)

// Golden is 2^64 divided by the golden ratio. Its multiples are spread evenly.
const Golden = 0x9e3779b97f4a7c15

// Seed derives the i-th of a series of unrelated seeds.
func Seed(seed uint64, i int) uint64 { return mix.Bits(mix.Bits(seed) + uint64(i+1)*Golden) }

// Seeds returns the first n derived seeds.
func Seeds(seed uint64, n int) []uint64 {
	seeds := make([]uint64, n)
	for i := range seeds {
		seeds[i] = Seed(seed, i)
	}
	return seeds
}

// Bin maps the high half of a hash to [0, n). Halving n joins neighbouring bins.
func Bin(hash uint64, n int) int { return int(hash >> 32 * uint64(n) >> 32) }

// Sign maps the lowest bit of a hash to 1 or -1.
func Sign(hash uint64) int64 { return 1 - int64(hash&1)<<1 }

// Abs returns the magnitude of x.
func Abs(x int64) int64 { return max(x, -x) }

// Lightest returns the index of the first count of the least magnitude.
func Lightest[T int16 | int64](counts []T) int {
	index, least := 0, int64(math.MaxInt64)
	for i, count := range counts {
		if magnitude := Abs(int64(count)); magnitude < least {
			index, least = i, magnitude
		}
	}
	return index
}

// Median returns the median of values, which it may reorder.
func Median[T int64 | float64](values []T) float64 {
	if len(values) == 3 {
		a, b, c := values[0], values[1], values[2]
		return float64(max(min(a, b), min(max(a, b), c)))
	}
	slices.Sort(values)
	return (float64(values[(len(values)-1)/2]) + float64(values[len(values)/2])) / 2
}

// Top returns the k items with the largest positive counts, in order. It reuses items.
func Top(items []sketch.Item, k int) []sketch.Item {
	return Largest(slices.DeleteFunc(items, func(item sketch.Item) bool { return item.Count < 0 }), k)
}

// Largest returns the k items whose counts are farthest from zero, in order. It reuses items.
func Largest(items []sketch.Item, k int) []sketch.Item {
	items = slices.DeleteFunc(items, func(item sketch.Item) bool { return item.Count == 0 })
	slices.SortFunc(items, func(a, b sketch.Item) int {
		if order := cmp.Compare(Abs(b.Count), Abs(a.Count)); order != 0 {
			return order
		}
		return cmp.Compare(a.Key, b.Key)
	})
	return items[:max(0, min(k, len(items)))]
}

// Doublings returns a size of at most limit, within an eighth of it, and a small size that reaches it
// by doubling.
func Doublings(limit int) (first, last int) {
	shift := 0
	for limit>>shift >= 16 {
		shift++
	}
	last = max(1, limit>>shift<<shift)
	for first = last; first%2 == 0; {
		first /= 2
	}
	return first, last
}

// Quantile returns the least key whose rank reaches a fraction of total. rank counts the weight up to
// and including a key, and must not fall as keys rise.
func Quantile(fraction float64, total int64, rank func(key uint64) float64) uint64 {
	// Half a unit of slack lets an estimated rank reach the total.
	target := max(1, math.Ceil(min(fraction, 1)*float64(total))) - 0.5
	low, high := uint64(0), uint64(math.MaxUint64)
	for low < high {
		if middle := low + (high-low)/2; rank(middle) >= target {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low
}

// Fill adds each item's count to its key, and returns the sketch.
func Fill[S sketch.Stream](s S, items []sketch.Item) S {
	for _, item := range items {
		s.Add(item.Key, item.Count)
	}
	return s
}

// Package streams makes the streams that sketches are tested and measured on, and their true answers.
package streams

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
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

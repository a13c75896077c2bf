package colsummary

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
	"github.com/pgsketch/pgsketch/wavingsketch"
)

// maxExactKeys bounds the work of a question that combines the exact counts of several leaves.
const maxExactKeys = 1 << 19

// Top returns the k most frequent values, NULL aside. ok is false unless all summaries have Frequencies.
//
// Past the exact counts, it returns the values that stand clear of the sketch's noise, and after them
// the most frequent of a sample: values that do occur, with their true counts.
func Top(summaries []*Summary, k int) (values []ValueCount, ok bool) {
	if !ready(summaries, hasFrequencies) {
		return nil, false
	}
	items, exact := exactCounts(summaries)
	if !exact {
		items = heavyCounts(summaries, k)
	}
	return labelled(summaries, heaviest(items, k)), true
}

// exactCounts returns all keys and counts in order, if they are known and not too many.
func exactCounts(summaries []*Summary) (items []sketch.Item, ok bool) {
	if keys, exact := exactKeys(summaries); !exact || keys > maxExactKeys {
		return nil, false
	}
	if len(summaries) == 1 {
		return summaries[0].frequencies.exact.items(), true
	}
	for _, s := range summaries {
		items = append(items, s.frequencies.exact.items()...)
	}
	return net(items, make([]sketch.Item, len(items))), true
}

// exactKeys returns the sum of the leaves' numbers of keys, if all have exact counts.
func exactKeys(summaries []*Summary) (keys int, ok bool) {
	for _, s := range summaries {
		if s.frequencies.skimmed != nil {
			return 0, false
		}
		keys += s.frequencies.exact.keys
	}
	return keys, true
}

// heavyCounts returns candidates for the k heaviest keys, with their counts over all leaves.
func heavyCounts(summaries []*Summary, k int) []sketch.Item {
	var exact []*Summary
	sketched := newFrequencies(summaries[0].typ, summaries[0].seed)
	sketched.toSketches()
	var candidates []sketch.Item
	for _, s := range summaries {
		if f := s.frequencies; f.skimmed == nil {
			// A key can lead overall without leading anywhere, so each leaf names more than k.
			exact, candidates = append(exact, s), append(candidates, heaviest(f.exact.items(), 4*min(k, maxExactKeys)+256)...)
		} else {
			// They have one type and seed, so they match.
			_, _ = sketched.skimmed.Merge(f.skimmed), sketched.sample.Merge(f.sample)
		}
	}
	dense := map[uint64]int64{}
	for _, item := range sketched.dense(k) {
		dense[item.Key], candidates = item.Count, append(candidates, item)
	}
	for key, count := range sketched.sample.All() {
		// A value that cannot be named is of no use as a stand-in.
		if hasValue(summaries, key) {
			candidates = append(candidates, sketch.Item{Key: key, Count: count})
		}
	}
	candidates = net(candidates, make([]sketch.Item, len(candidates)))
	for i := range candidates {
		item := &candidates[i]
		count, known := sketched.sample.Frequency(item.Key)
		if !known {
			count, known = dense[item.Key]
			if !known {
				count = max(0, int64(sketched.skimmed.Estimate(item.Key)))
			}
		}
		item.Count = count
	}
	for _, s := range exact {
		s.frequencies.addCounts(candidates)
	}
	return candidates
}

// heaviest is sketchkit.Top for many items and a small k. It overwrites items.
func heaviest(items []sketch.Item, k int) []sketch.Item {
	if k <= 0 || k >= len(items)/4 {
		return sketchkit.Top(items, k)
	}
	kept, least := items[:0], int64(0)
	for _, item := range items {
		if item.Count > least {
			kept = append(kept, item)
			if len(kept) == 2*k {
				kept = sketchkit.Top(kept, k)
				least = kept[k-1].Count
			}
		}
	}
	return sketchkit.Top(kept, k)
}

// Partners returns the k values with the most distinct partners. ok is false unless all summaries have
// Frequencies. A partner counts once in each leaf, and goes on counting after its row is deleted, but no
// value is given more partners than it has rows.
func Partners(summaries []*Summary, k int) (values []ValueCount, ok bool) {
	if !ready(summaries, hasFrequencies) {
		return nil, false
	}
	var shards []*wavingsketch.Sketch
	for _, s := range summaries {
		shards = append(shards, s.frequencies.partners.Counts())
	}
	items := wavingsketch.MergedTop(shards, math.MaxInt)
	items = net(items, make([]sketch.Item, len(items)))
	rows := make([]sketch.Item, len(items))
	for i, item := range items {
		rows[i].Key = item.Key
	}
	for _, s := range summaries {
		s.frequencies.addCounts(rows)
	}
	for i := range items {
		items[i].Count = min(items[i].Count, rows[i].Count)
	}
	return labelled(summaries, sketchkit.Top(items, k)), true
}

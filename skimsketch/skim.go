package skimsketch

import (
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
)

const (
	denseNoises = 5 // a key is dense if it stands this many times above the noise
	// A round keeps beam intervals at each level. Together these bound the time that skimming takes.
	maxRounds = 10
	beam      = 512
)

// Top returns at most k dense keys, heaviest first, and never more than 5,120. It returns none where no
// key stands clear of the noise, as when all frequencies are alike and keys far outnumber counters.
func (s *Sketch) Top(k int) []sketch.Item {
	if k <= 0 {
		return nil
	}
	dense, _ := s.skim(k)
	for i := range dense {
		dense[i].Key = s.unpermute(dense[i].Key)
	}
	return sketchkit.Top(dense, k)
}

// skim is SKIMDENSE. It returns dense positions, with the k largest among them, and a copy of the
// sketch from which they have been subtracted.
func (s *Sketch) skim(k int) (dense []sketch.Item, sparse *Sketch) {
	sparse = &Sketch{keyBits: s.keyBits}
	for _, level := range s.levels {
		sparse.levels = append(sparse.levels, level.Clone())
	}
	skimmed := map[uint64]bool{}
	for range maxRounds {
		threshold := max(1, int64(denseNoises*sparse.Noise()+1))
		if len(dense) >= k {
			threshold = max(threshold, sketchkit.Abs(dense[k-1].Count))
		}
		before := len(dense)
		for _, candidate := range sparse.search(threshold) {
			// A key that only shares counters with heavier ones has vanished with them by now.
			if count := sparse.count(candidate.Key); sketchkit.Abs(count) >= threshold && !skimmed[candidate.Key] {
				sparse.add(candidate.Key, -count)
				skimmed[candidate.Key] = true
				dense = append(dense, sketch.Item{Key: candidate.Key, Count: count})
			}
		}
		if len(dense) == before {
			break
		}
		// Each count is measured again, now that the others are out of its way.
		for i := range dense {
			item := &dense[i]
			correction := sparse.count(item.Key)
			if 2*sketchkit.Abs(item.Count+correction) < min(threshold, sketchkit.Abs(item.Count)) {
				correction = -item.Count
			}
			sparse.add(item.Key, -correction)
			item.Count += correction
		}
		dense = sketchkit.Largest(dense, len(dense))
	}
	return dense, sparse
}

func (s *Sketch) count(position uint64) int64 { return int64(s.levels[0].Estimate(position)) }

// search walks down the levels and returns the positions that may reach the threshold, largest first.
func (s *Sketch) search(threshold int64) []sketch.Item {
	open, bits := []sketch.Item{{}}, s.keyBits-stepBits*(len(s.levels)-1)
	for i, level := range slices.Backward(s.levels) {
		least := threshold
		if i > 0 {
			least = (threshold + 1) / 2 // intervals are counted with more noise
		}
		var heavy []sketch.Item
		for _, parent := range open {
			for child := range uint64(1) << bits {
				if interval := parent.Key<<bits | child; mayReach(level, interval, least) {
					heavy = append(heavy, sketch.Item{Key: interval, Count: int64(level.Estimate(interval))})
				}
			}
			if len(heavy) > 4*beam {
				heavy = sketchkit.Largest(heavy, beam)
				if len(heavy) == beam {
					least = max(least, sketchkit.Abs(heavy[beam-1].Count))
				}
			}
		}
		open, bits = sketchkit.Largest(heavy, beam), stepBits
	}
	return open
}

// mayReach is false as soon as most rows are known to be nearer to zero than least.
func mayReach(level *sketchkit.Table, interval uint64, least int64) bool {
	small := 0
	for row := range level.Depth() {
		if sketchkit.Abs(level.InRow(row, interval)) < least {
			small++
			if 2*small > level.Depth() {
				return false
			}
		}
	}
	return true
}

// InnerProduct estimates the size of the two streams' join in four parts: dense keys with dense keys,
// each side's dense keys with the other's skimmed sketch, and the two skimmed sketches.
//
// If one stream's weights are the values of a column rather than row counts, the result is the SUM of
// that column over the join.
func (s *Sketch) InnerProduct(other *Sketch) (float64, error) {
	if !s.matches(other) {
		return 0, sketch.ErrMismatch
	}
	leftDense, left := s.skim(s.levels[0].Width())
	rightDense, right := other.skim(s.levels[0].Width())
	rightCounts := make(map[uint64]float64, len(rightDense))
	for _, item := range rightDense {
		rightCounts[item.Key] = float64(item.Count)
	}
	var both float64
	for _, item := range leftDense {
		both += float64(item.Count) * rightCounts[item.Key]
	}
	return both + right.subjoin(leftDense) + left.subjoin(rightDense) +
		sketchkit.Median(left.levels[0].Dots(right.levels[0])), nil
}

// subjoin estimates the join of some positions with this sketch.
func (s *Sketch) subjoin(dense []sketch.Item) float64 {
	keys := s.levels[0]
	rows := make([]float64, keys.Depth())
	for row := range rows {
		for _, item := range dense {
			rows[row] += float64(item.Count) * float64(keys.InRow(row, item.Key))
		}
	}
	return sketchkit.Median(rows)
}

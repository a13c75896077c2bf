package colsummary

import (
	"math"

	"github.com/pgsketch/pgsketch/distinct"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
)

// Distinct returns the number of distinct values, NULL aside. Past the exact counts its standard error
// is 1%. ok is false unless all summaries have Frequencies.
func Distinct(summaries []*Summary) (values float64, ok bool) {
	if !ready(summaries, hasFrequencies) {
		return 0, false
	}
	if keys, exact := exactKeys(summaries); exact && len(summaries) == 1 {
		return float64(keys), true
	}
	if items, exact := exactCounts(summaries); exact {
		return float64(len(items)), true
	}
	union := distinct.NewCounter(counterWidth, summaries[0].seed)
	for _, s := range summaries {
		if s.frequencies.counter == nil {
			sketchkit.Fill(union, s.frequencies.exact.items())
		} else if union.Merge(s.frequencies.counter) != nil {
			return 0, false
		}
	}
	return min(math.Round(union.Distinct()), float64(valueCount(summaries))), true
}

// Matched returns the number of left rows whose value occurs in right, which is the size of their semi
// join, and its standard error. ok is false unless all summaries have Frequencies and one seed.
func Matched(left, right []*Summary) (rows, standardError float64, ok bool) {
	if !ready(left, hasFrequencies) || !ready(right, hasFrequencies) {
		return 0, 0, false
	}
	total := float64(valueCount(left))
	if total == 0 || valueCount(right) == 0 {
		return 0, 0, true
	}
	if left[0].seed != right[0].seed {
		return 0, 0, false
	}
	leftKeys, leftExact := exactKeys(left)
	rightKeys, rightExact := exactKeys(right)
	var matches verdicts
	switch {
	case leftExact && rightExact && leftKeys <= maxExactKeys:
		items, _ := exactCounts(left)
		matches.lookUp(items, right)
		return matches.matched, 0, true
	case leftExact && leftKeys <= maxExactKeys:
		// Every left key that the right sample would choose can be judged.
		items, _ := exactCounts(left)
		matches.compare(items, sampleOf(right))
	case rightExact && rightKeys <= maxExactKeys:
		matches.lookUp(itemsOf(sampleOf(left)), right)
	default:
		matches.compare(itemsOf(sampleOf(left)), sampleOf(right))
	}
	share, shareError := matches.share(total, selfJoin(left))
	return total * share, total * shareError, true
}

// verdicts sums the rows, and the squared rows, of the left keys that could be judged.
type verdicts struct {
	rows, matched, squares float64
}

func (m *verdicts) add(rows int64, matched bool) {
	n := float64(max(rows, 0))
	m.rows, m.squares = m.rows+n, m.squares+n*n
	if matched {
		m.matched += n
	}
}

// lookUp judges sorted keys by exact counts.
func (m *verdicts) lookUp(left []sketch.Item, right []*Summary) {
	found := make([]sketch.Item, len(left))
	for i, item := range left {
		found[i].Key = item.Key
	}
	for _, s := range right {
		s.frequencies.exact.addCounts(found)
	}
	for i, item := range left {
		m.add(item.Count, found[i].Count > 0)
	}
}

// compare judges the keys that a sample would choose.
func (m *verdicts) compare(left []sketch.Item, right *distinct.Sample) {
	for _, item := range left {
		if count, sampled := right.Frequency(item.Key); sampled {
			m.add(item.Count, count > 0)
		}
	}
}

// share estimates the share of all rows that match, taking those not judged to match as often as those
// judged. It errs by the luck of the sample, and by the keys outside it, which weigh as their squares do.
func (m *verdicts) share(total, squares float64) (share, standardError float64) {
	if m.rows == 0 {
		return 0.5, 0.5
	}
	share = m.matched / m.rows
	// Two made-up keys of each kind keep a small, unanimous sample from claiming certainty.
	keys := m.rows * m.rows / m.squares
	p := (share*keys + 2) / (keys + 4)
	rest := max(0, 1-m.rows/total)
	return share, math.Sqrt(p * (1 - p) * (rest*rest/keys + max(0, squares-m.squares)/(total*total)))
}

func sampleOf(summaries []*Summary) *distinct.Sample {
	if len(summaries) == 1 {
		return summaries[0].frequencies.asSample()
	}
	union := distinct.NewSample(2*sampleKeys, summaries[0].seed)
	for _, s := range summaries {
		if s.frequencies.sample == nil {
			sketchkit.Fill(union, s.frequencies.exact.items())
		} else {
			_ = union.Merge(s.frequencies.sample) // they have one seed
		}
	}
	return union
}

func itemsOf(sample *distinct.Sample) []sketch.Item {
	var items []sketch.Item
	for key, count := range sample.All() {
		items = append(items, sketch.Item{Key: key, Count: count})
	}
	return net(items, make([]sketch.Item, len(items)))
}

// selfJoin bounds the sum of the keys' squared counts. It is reached where the leaves share their keys.
func selfJoin(summaries []*Summary) float64 {
	var norm float64
	for _, s := range summaries {
		var squares float64
		if f := s.frequencies; f.skimmed != nil {
			squares = f.skimmed.SelfJoin()
		} else {
			for _, item := range f.exact.items() {
				squares += float64(item.Count) * float64(item.Count)
			}
		}
		norm += math.Sqrt(squares)
	}
	return norm * norm
}

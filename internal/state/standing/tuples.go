package standing

import (
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
)

// thinningSalt keeps the choice of tuples independent of a sample's choice of keys.
const thinningSalt = 0x7475706c65

// tuples counts key tuples exactly. When there are too many it keeps those whose hash is below rate times
// the product of their keys' degrees. That is still linear, and never loses a tuple that holds many rows,
// whose keys must all be heavy.
type tuples struct {
	convsketch.Tuples
	profiles []*heavykeys.Profile
	rate     float64 // infinite until thinned
	index    keymap.Map
	counts   []int64
	empty    int // entries whose count is back at zero
}

func newTuples(profiles []*heavykeys.Profile, rate float64) *tuples {
	return &tuples{Tuples: convsketch.Tuples{Keys: make([][]uint64, len(profiles))}, profiles: profiles, rate: rate}
}

func hashOf(keys []uint64) uint64 {
	hash := keys[0]
	for _, key := range keys[1:] {
		hash = keymap.Combine(hash, key)
	}
	return hash
}

func (t *tuples) len() int { return len(t.counts) - t.empty }

func (t *tuples) add(keys []uint64, delta int64) {
	hash, odds := hashOf(keys), t.rate
	thinned := !math.IsInf(t.rate, 1)
	if thinned {
		for i, key := range keys {
			odds *= t.profiles[i].RatioOf(key)
		}
		if keymap.Uniform(hash, t.profiles[0].Seed^thinningSalt) >= odds {
			return
		}
	}
	odds = min(1, odds)
	code, added := t.index.Add(hash)
	if added {
		for i, key := range keys {
			t.Keys[i] = append(t.Keys[i], key)
		}
		t.counts, t.Weights = append(t.counts, 0), append(t.Weights, 0)
		if thinned {
			t.Odds = append(t.Odds, odds)
		}
	} else if t.counts[code] == 0 {
		t.empty--
	}
	t.counts[code] += delta
	if t.counts[code] == 0 {
		t.empty++
	}
	t.Weights[code] = float64(t.counts[code]) / odds
}

// each yields the tuples that have rows. It reuses the slice of keys.
func (t *tuples) each(yield func(keys []uint64, count int64) bool) {
	keys := make([]uint64, len(t.Keys))
	for code, count := range t.counts {
		for i := range keys {
			keys[i] = t.Keys[i][code]
		}
		if count != 0 && !yield(keys, count) {
			return
		}
	}
}

// at returns the same tuples, without the empty entries, at a rate that is no higher.
func (t *tuples) at(rate float64) *tuples {
	thinner := newTuples(t.profiles, rate)
	for keys, count := range t.each {
		thinner.add(keys, count)
	}
	return thinner
}

// rateFor returns the rate at which about n tuples are left, of more than that. Lowering the rate by fixed steps
// instead would drop only a few at a time where most keys are very heavy.
func (t *tuples) rateFor(n int) float64 {
	least := make([]float64, 0, t.len()) // the rate that each needs
	for keys := range t.each {
		rate := keymap.Uniform(hashOf(keys), t.profiles[0].Seed^thinningSalt)
		for i, key := range keys {
			rate /= t.profiles[i].RatioOf(key)
		}
		least = append(least, rate)
	}
	slices.Sort(least)
	return min(t.rate, (least[n-1]+least[n])/2)
}

func (t *tuples) clone() *tuples {
	c := *t
	c.index, c.counts, c.Weights, c.Odds = t.index.Clone(), slices.Clone(t.counts), slices.Clone(t.Weights), slices.Clone(t.Odds)
	c.Keys = make([][]uint64, len(t.Keys))
	for i, keys := range t.Keys {
		c.Keys[i] = slices.Clone(keys)
	}
	return &c
}

func (t *tuples) equal(other *tuples) bool {
	for keys, count := range t.each {
		if code, ok := other.index.Find(hashOf(keys)); !ok || other.counts[code] != count {
			return false
		}
	}
	return t.len() == other.len()
}

func (t *tuples) bytes() int64 {
	return t.index.Bytes() + int64(8*(cap(t.counts)*(2+len(t.Keys))+cap(t.Odds)))
}

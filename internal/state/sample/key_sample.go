package sample

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
)

// minPerKey is how many rows a chosen heavy key keeps at least, on average.
const minPerKey = 4

// KeySample is the part of a sample that is coordinated on one join key.
//
// A key is chosen when its hash, which is the same in every table of the domain, is below Rate times its
// squared degree. So a key that is chosen where the rate is low is chosen everywhere. All the rows of a
// chosen light key are kept, and those of a heavy one are thinned.
type KeySample struct {
	Columns []int
	Profile *heavykeys.Profile
	// Rate is the odds of a light key.
	Rate float64

	degrees   []float32 // in this column, of each of the profile's keys; 0 where it was too low to note
	lightRows float64
}

// NewKeySample returns the key sample of a column that has been counted.
func NewKeySample(columns []int, profile *heavykeys.Profile, counts heavykeys.KeyCounts) *KeySample {
	k := &KeySample{Columns: columns, Profile: profile, degrees: make([]float32, len(profile.Degrees)), lightRows: float64(counts.Rows)}
	for _, item := range counts.Top {
		if position, heavy := profile.Heavy.Find(item.Key); heavy {
			k.degrees[position] = float32(max(0, item.Count))
			k.lightRows = max(0, k.lightRows-float64(item.Count))
		}
	}
	return k
}

// Chosen reports whether a rate chooses a key, and with what odds it does.
func Chosen(profile *heavykeys.Profile, rate float64, key uint64) (odds float64, chosen bool) {
	ratio := profile.RatioOf(key)
	odds = min(1, rate*ratio*ratio)
	return odds, keymap.Uniform(key, profile.Seed) < odds
}

// rowOdds returns the odds of a row, given whether its key was chosen.
func (k *KeySample) rowOdds(key uint64) float64 {
	draw := keymap.Uniform(key, k.Profile.Seed)
	position, heavy := k.Profile.Heavy.Find(key)
	if !heavy {
		if draw < k.Rate {
			return 1
		}
		return 0
	}
	if keyOdds, thinning := k.heavyOdds(position, k.Rate); draw < keyOdds {
		return thinning
	}
	return 0
}

// heavyOdds returns the odds of a heavy key and those of each of its rows. Once the key is certain, what
// more it deserves goes to its rows.
func (k *KeySample) heavyOdds(position uint32, rate float64) (key, row float64) {
	ratio := k.Profile.Ratio(position)
	score := rate * ratio * ratio
	return min(1, score), min(1, minPerKey*math.Sqrt(max(1, score))/float64(k.degrees[position]))
}

// fit sets the highest rate at which the counted table would give no more than a number of rows.
func (k *KeySample) fit(budget float64) {
	low, high := -60.0, 30.0 // binary logarithms
	for range 24 {
		middle := (low + high) / 2
		rate := math.Exp2(middle)
		rows := min(1, rate) * k.lightRows
		for position, degree := range k.degrees {
			key, row := k.heavyOdds(uint32(position), rate)
			rows += key * row * float64(degree)
		}
		// Without the second test, a column that was nearly empty when it was counted could never be thinned.
		if rows <= budget && rate <= budget {
			low = middle
		} else {
			high = middle
		}
	}
	k.Rate = math.Exp2(low)
}

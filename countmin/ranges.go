package countmin

import (
	"encoding/binary"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
)

const (
	stepBits   = 4
	fanOut     = 1 << stepBits
	levels     = 64 / stepBits
	levelDepth = 3
)

var rangesFormat = sketchkit.Format{Name: "CMRG", Version: 1}

// Ranges counts the weight in any range of keys. It has a Sketch for each size of dyadic interval that
// is a power of 16.
//
// Adding up the intervals of a range would add up their overestimates too. Ranges instead walks down
// from the exact total and shares each interval's weight among its 16 parts. Ranks then never fall as
// keys rise, and are off by about the total weight over the width, however many levels there are.
//
// Reads may run concurrently with one another, but not with a write.
type Ranges struct {
	seed   uint64
	total  int64
	levels [levels]*Sketch // levels[i] counts the intervals of 16^i keys
}

// NewRanges returns a sketch of 48 rows of width counters. It panics unless width is from 1 to 2^30.
func NewRanges(width int, seed uint64) *Ranges {
	r := &Ranges{seed: seed}
	for i := range r.levels {
		r.levels[i] = New(levelDepth, width, sketchkit.Seed(seed, i))
	}
	return r
}

// Bytes returns the memory in use. A counter takes 1 to 8 bytes, as the largest of its level needs.
func (r *Ranges) Bytes() int {
	bytes := 0
	for _, level := range r.levels {
		bytes += level.Bytes()
	}
	return bytes
}

// Add adds weight to the key's frequency.
func (r *Ranges) Add(key uint64, weight int64) {
	r.total += weight
	for _, level := range r.levels {
		level.Add(key, weight)
		key >>= stepBits
	}
}

// AddAll adds each item's count to its key. It is several times faster than Add when the keys are
// sorted, since neighbours share the update of every interval that holds them both.
func (r *Ranges) AddAll(items []sketch.Item) {
	intervals := slices.Clone(items)
	for _, level := range r.levels {
		parents := intervals[:0]
		for _, interval := range intervals {
			level.Add(interval.Key, interval.Count)
			interval.Key >>= stepBits
			if len(parents) > 0 && parents[len(parents)-1].Key == interval.Key {
				parents[len(parents)-1].Count += interval.Count
			} else {
				parents = append(parents, interval)
			}
		}
		intervals = parents
	}
	for _, root := range intervals {
		r.total += root.Count
	}
}

// Count estimates the weight of the keys from low to high, both included.
func (r *Ranges) Count(low, high uint64) float64 {
	if low > high {
		return 0
	}
	before, _ := r.rank(low)
	below, at := r.rank(high)
	return max(0, below+at-before)
}

// Quantile returns the least key at or below which lies the given fraction of the weight. That key need
// not have been added. ok is false for an empty sketch, or a fraction outside [0, 1].
func (r *Ranges) Quantile(fraction float64) (key uint64, ok bool) {
	if r.total <= 0 || !(fraction >= 0 && fraction <= 1) {
		return 0, false
	}
	return sketchkit.Quantile(fraction, r.total, func(key uint64) float64 { return r.Count(0, key) }), true
}

// rank returns the weight below a key and on it.
func (r *Ranges) rank(key uint64) (below, at float64) {
	at = float64(max(r.total, 0))
	for i := levels - 1; i >= 0 && at > 0; i-- {
		interval := key >> (stepBits * i)
		var parts [fanOut]float64
		for part := range parts {
			parts[part] = max(0, r.levels[i].Estimate(interval&^(fanOut-1)|uint64(part)))
		}
		share(&parts, at)
		for _, weight := range parts[:interval%fanOut] {
			below += weight
		}
		at = parts[interval%fanOut]
	}
	return below, at
}

// share makes overestimates add up to weight. Collisions add about as much to each, so it takes the
// same amount from each, down to zero.
func share(parts *[fanOut]float64, weight float64) {
	sorted := *parts
	slices.Sort(sorted[:])
	var sum, excess float64
	for i, part := range slices.Backward(sorted[:]) {
		if part <= excess {
			break
		}
		sum += part
		excess = max(0, (sum-weight)/float64(fanOut-i))
	}
	for i, part := range parts {
		switch {
		case sum >= weight:
			parts[i] = max(0, part-excess)
		case sum > 0: // the weight itself was too high
			parts[i] = part * weight / sum
		default:
			parts[i] = weight / fanOut
		}
	}
}

// Merge adds other's stream.
func (r *Ranges) Merge(other *Ranges) error {
	if !r.levels[0].matches(other.levels[0]) {
		return sketch.ErrMismatch
	}
	r.total += other.total
	for i, level := range r.levels {
		level.counters.Merge(&other.levels[i].counters)
	}
	return nil
}

// Equal reports whether both sketches have the same parameters and counters.
func (r *Ranges) Equal(other *Ranges) bool {
	return r.total == other.total && slices.EqualFunc(r.levels[:], other.levels[:], (*Sketch).Equal)
}

// AppendBinary appends the sketch's versioned encoding. It never fails.
func (r *Ranges) AppendBinary(b []byte) ([]byte, error) {
	b = sketchkit.AppendUints(rangesFormat.Append(b), r.seed, uint64(r.levels[0].width))
	b = binary.AppendVarint(b, r.total)
	for _, level := range r.levels {
		b = level.counters.Append(b)
	}
	return b, nil
}

// UnmarshalBinary replaces the sketch with an encoded one. After an error it is unchanged.
func (r *Ranges) UnmarshalBinary(data []byte) error {
	in := rangesFormat.Open(data)
	seed := in.Uint()
	width := in.Between(1, min(sketchkit.MaxWidth, in.Len()/(levels*levelDepth)))
	read := NewRanges(width, seed)
	read.total = in.Int()
	for _, level := range read.levels {
		level.counters = sketchkit.ReadCounters(in, levelDepth*width)
	}
	if err := in.Close(); err != nil {
		return err
	}
	*r = *read
	return nil
}

// Package distinct counts and samples the distinct keys of a stream with deletes.
//
// A Sample holds the keys with the smallest hashes (KMV) and their exact frequencies, and answers set
// operations. Deletes leave it a uniform sample, but a smaller one. A Counter only counts, and being
// linear is as accurate after any number of deletes as if the deleted keys had never come.
package distinct

import (
	"encoding/binary"
	"iter"
	"maps"
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/simd"
	"github.com/pgsketch/pgsketch/sketch"
)

// entryBytes is what a map entry of two words costs on average.
const entryBytes = 28

var sampleFormat = sketchkit.Format{Name: "DSMP", Version: 1}

// Sample is a uniform sample of the keys whose frequency is not zero. Samples with the same seed choose
// the same keys. Reads may run concurrently with one another, but not with a write.
type Sample struct {
	capacity int
	seed     uint64
	// limit is the greatest hash that is sampled. It only falls, so a sampled key has missed no update.
	limit  uint64
	counts map[uint64]int64
}

// NewSample returns a sample of at most capacity keys, or 8 if that is more. It is exact up to there.
func NewSample(capacity int, seed uint64) *Sample {
	return &Sample{max(capacity, 8), sketchkit.Seed(seed, 0), math.MaxUint64, map[uint64]int64{}}
}

// Bytes returns about the memory in use.
func (s *Sample) Bytes() int { return entryBytes * len(s.counts) }

func (s *Sample) hash(key uint64) uint64 { return simd.Mix(key ^ s.seed) }

// Add adds weight to the key's frequency.
func (s *Sample) Add(key uint64, weight int64) {
	if s.hash(key) > s.limit {
		return
	}
	s.counts[key] += weight
	if s.counts[key] == 0 {
		delete(s.counts, key)
	}
	if len(s.counts) > s.capacity {
		// An eighth goes at once, so that the sorting is rare.
		hashes := make([]uint64, 0, len(s.counts))
		for key := range s.counts {
			hashes = append(hashes, s.hash(key))
		}
		slices.Sort(hashes)
		s.lower(hashes[s.capacity-s.capacity/8] - 1)
	}
}

func (s *Sample) lower(limit uint64) {
	if limit < s.limit {
		s.limit = limit
		maps.DeleteFunc(s.counts, func(key uint64, _ int64) bool { return s.hash(key) > limit })
	}
}

// Rate returns the odds that a key is sampled.
func (s *Sample) Rate() float64 { return (float64(s.limit) + 1) / (1 << 64) }

// Distinct returns an unbiased estimate of the number of keys. Its relative standard error is about one
// over the root of the number sampled.
func (s *Sample) Distinct() float64 { return float64(len(s.counts)) / s.Rate() }

// Frequency returns a key's exact frequency, which may be zero, if the key is one that is sampled.
func (s *Sample) Frequency(key uint64) (frequency int64, sampled bool) {
	return s.counts[key], s.hash(key) <= s.limit
}

// All yields the sampled keys and their frequencies, in no fixed order.
func (s *Sample) All() iter.Seq2[uint64, int64] { return maps.All(s.counts) }

// Merge adds other's stream.
func (s *Sample) Merge(other *Sample) error {
	if s.seed != other.seed {
		return sketch.ErrMismatch
	}
	s.lower(other.limit)
	// In a fixed order, since the order decides when the sample overflows.
	for _, key := range slices.Sorted(maps.Keys(other.counts)) {
		s.Add(key, other.counts[key])
	}
	return nil
}

// Equal reports whether both samples agree on every key that both would choose. Their rates may differ,
// since a rate depends on the most keys that a stream ever had.
func (s *Sample) Equal(other *Sample) bool {
	return s.seed == other.seed && s.agrees(other) && other.agrees(s)
}

func (s *Sample) agrees(other *Sample) bool {
	for key, count := range s.counts {
		if theirs, sampled := other.Frequency(key); sampled && theirs != count {
			return false
		}
	}
	return true
}

// Union returns a sample of the keys in either stream, with the sums of their frequencies.
func (s *Sample) Union(other *Sample) (*Sample, error) {
	union := &Sample{s.capacity + other.capacity, s.seed, s.limit, maps.Clone(s.counts)}
	if err := union.Merge(other); err != nil {
		return nil, err
	}
	return union, nil
}

// Intersection returns a sample of the keys that are also in other, with their frequencies in s.
func (s *Sample) Intersection(other *Sample) (*Sample, error) { return s.filter(other, true) }

// Difference returns a sample of the keys that are not in other, with their frequencies in s.
func (s *Sample) Difference(other *Sample) (*Sample, error) { return s.filter(other, false) }

func (s *Sample) filter(other *Sample, present bool) (*Sample, error) {
	if s.seed != other.seed {
		return nil, sketch.ErrMismatch
	}
	result := &Sample{s.capacity, s.seed, min(s.limit, other.limit), map[uint64]int64{}}
	for key, count := range s.counts {
		if theirs, sampled := other.Frequency(key); sampled && (theirs != 0) == present {
			result.counts[key] = count
		}
	}
	return result, nil
}

// AppendBinary appends the sample's versioned encoding. It never fails.
func (s *Sample) AppendBinary(b []byte) ([]byte, error) {
	b = sketchkit.AppendUints(sampleFormat.Append(b), uint64(s.capacity), s.seed, s.limit, uint64(len(s.counts)))
	for _, key := range slices.Sorted(maps.Keys(s.counts)) {
		b = binary.AppendVarint(binary.AppendUvarint(b, key), s.counts[key])
	}
	return b, nil
}

// UnmarshalBinary replaces the sample with an encoded one. After an error it is unchanged.
func (s *Sample) UnmarshalBinary(data []byte) error {
	r := sampleFormat.Open(data)
	read := Sample{r.Between(8, math.MaxInt), r.Uint(), r.Uint(), map[uint64]int64{}}
	for range r.Count(2) {
		read.Add(r.Uint(), r.Int())
	}
	if err := r.Close(); err != nil {
		return err
	}
	*s = read
	return nil
}

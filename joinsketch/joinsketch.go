// Package joinsketch implements JoinSketch (Wang et al., 2023), which estimates join sizes and
// frequencies of skewed streams by keeping heavy keys out of the noise.
//
// Each unit of a key's frequency lies in exactly one of three parts:
//
//	frequent    keys and exact counts; grows by doubling, up to its share of the memory
//	medium      32-bit fingerprints and 16-bit counts; promotes a key that reaches the threshold,
//	            and evicts its lightest entry to make room
//	infrequent  a count sketch whose counters start at 8 bits and trade width for size as they fill
//
// Beyond the paper, weights may be any size and negative, and memory is bounded: once the frequent part
// is full, a heavier key displaces a lighter one. Where a unit lies never depends on the infrequent
// part's signs, so estimates stay unbiased. The one exception is two keys that share a medium bucket
// and a fingerprint, which a pair does with odds below 2^-32.
package joinsketch

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/simd"
	"github.com/pgsketch/pgsketch/sketch"
)

const (
	minBytes        = 1024
	infrequentDepth = 3
)

// Item is a key with its estimated count.
type Item = sketch.Item

// Sketch is a JoinSketch. Reads may run concurrently with one another, but not with Add.
type Sketch struct {
	seed uint64

	frequent    []frequentBucket
	maxFrequent int

	medium []mediumBucket

	infrequent      *sketchkit.Table
	infrequentBytes int

	// threshold is the magnitude at which a key asks for a place in the frequent part.
	threshold int64
	// Since the threshold was last reviewed: the updates that missed the frequent part, and the
	// promotions that found their bucket full.
	misses, crowded int
}

// New returns a sketch that never uses more than the given bytes, or 1 KiB if that is more. One entry
// of the frequent part, which is what Top can return, comes with every 64 bytes.
func New(bytes int, seed uint64) *Sketch {
	bytes = max(bytes, minBytes)
	first, last := sketchkit.Doublings(bytes / 4 / frequentBucketBytes)
	mediumBuckets := bytes / 4 / mediumBucketBytes
	rest := bytes - last*frequentBucketBytes - mediumBuckets*mediumBucketBytes
	// Counters double in size three times at most, and each time the width must halve.
	width := min(rest/infrequentDepth, sketchkit.MaxWidth) &^ 7
	return &Sketch{
		seed:            sketchkit.Seed(seed, 0),
		frequent:        make([]frequentBucket, first),
		maxFrequent:     last,
		medium:          make([]mediumBucket, mediumBuckets),
		infrequent:      sketchkit.NewTable(infrequentDepth, width, sketchkit.Seed(seed, 1)),
		infrequentBytes: infrequentDepth * width,
		threshold:       1,
	}
}

// Bytes returns the memory in use.
func (s *Sketch) Bytes() int {
	return len(s.frequent)*frequentBucketBytes + len(s.medium)*mediumBucketBytes + s.infrequent.Bytes()
}

// Add adds weight to the key's frequency.
func (s *Sketch) Add(key uint64, weight int64) {
	if weight == 0 {
		return
	}
	hash := s.hash(key)
	bucket := s.frequentBucket(hash)
	if i := bucket.find(key); i >= 0 {
		bucket.counts[i] += weight
		if bucket.counts[i] == 0 {
			bucket.remove(i)
		}
		return
	}
	s.misses++
	if s.misses >= s.reviewPeriod() {
		s.reviewThreshold()
	}

	id := s.identify(hash)
	medium := &s.medium[id.bucket()]
	i := medium.find(id.fingerprint())
	count := weight
	if i >= 0 {
		count += int64(medium.counts[i])
		if count != 0 && sketchkit.Abs(count) < s.threshold {
			medium.counts[i] = int16(count)
			return
		}
		medium.counts[i], medium.fingerprints[i] = 0, 0
	}
	if count != 0 && (sketchkit.Abs(count) < s.threshold || !s.promote(key, hash, count)) {
		s.addMedium(id, count)
	}
}

func (s *Sketch) hash(key uint64) uint64 { return simd.Mix(key ^ s.seed) }

// reviewPeriod is long enough for the counts to mean something in a small sketch.
func (s *Sketch) reviewPeriod() int { return max(256, s.maxFrequent) }

// reviewThreshold raises the threshold while many keys contend for a full frequent part, and lowers it
// while hardly any do, as after heavy keys were deleted. It always fits a medium count.
func (s *Sketch) reviewThreshold() {
	switch step := 1 + s.threshold/8; {
	case s.crowded > s.misses/8:
		s.threshold = min(s.threshold+step, math.MaxInt16)
	case s.crowded < s.misses/128:
		s.threshold = max(s.threshold-step, 1)
	}
	s.misses, s.crowded = 0, 0
}

// addInfrequent keeps the memory constant: when the counters double in size, their number halves.
func (s *Sketch) addInfrequent(id identity, count int64) {
	s.infrequent.Add(uint64(id), count)
	for s.infrequent.Bytes() > s.infrequentBytes {
		s.infrequent = s.infrequent.Folded(s.infrequent.Width() / 2)
	}
}

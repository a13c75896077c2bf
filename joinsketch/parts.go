package joinsketch

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/simd"
)

const (
	entries             = 8 // in a bucket: one vector of fingerprints, or two of keys
	frequentBucketBytes = entries * (8 + 8)
	mediumBucketBytes   = entries * (4 + 2)
)

// frequentBucket keeps its live entries first. A count of zero marks a free one.
type frequentBucket struct {
	keys   [entries]uint64
	counts [entries]int64
}

func (b *frequentBucket) find(key uint64) int {
	if i := simd.IndexUint64(b.keys[:], key); i >= 0 && b.counts[i] != 0 {
		return i
	}
	return -1
}

func (b *frequentBucket) remove(i int) {
	copy(b.keys[i:], b.keys[i+1:])
	copy(b.counts[i:], b.counts[i+1:])
	b.counts[entries-1] = 0
}

func (s *Sketch) frequentBucket(hash uint64) *frequentBucket {
	return &s.frequent[sketchkit.Bin(hash, len(s.frequent))]
}

// eachFrequent yields the keys and counts of the frequent part.
func (s *Sketch) eachFrequent(yield func(uint64, int64) bool) {
	for b := range s.frequent {
		bucket := &s.frequent[b]
		for i, count := range &bucket.counts {
			if count != 0 && !yield(bucket.keys[i], count) {
				return
			}
		}
	}
}

// promote puts a key in the frequent part, unless its bucket is full of keys at least as heavy.
func (s *Sketch) promote(key, hash uint64, count int64) bool {
	bucket := s.frequentBucket(hash)
	for bucket.counts[entries-1] != 0 && len(s.frequent) < s.maxFrequent {
		s.growFrequent()
		bucket = s.frequentBucket(hash)
	}
	i := sketchkit.Lightest(bucket.counts[:])
	if displaced := bucket.counts[i]; displaced != 0 {
		s.crowded++
		if sketchkit.Abs(displaced) >= sketchkit.Abs(count) {
			return false
		}
		s.addMedium(s.identify(s.hash(bucket.keys[i])), displaced)
	}
	bucket.keys[i], bucket.counts[i] = key, count
	return true
}

// growFrequent splits every bucket in two.
func (s *Sketch) growFrequent() {
	grown := make([]frequentBucket, 2*len(s.frequent))
	for key, count := range s.eachFrequent {
		bucket := &grown[sketchkit.Bin(s.hash(key), len(grown))]
		i := sketchkit.Lightest(bucket.counts[:])
		bucket.keys[i], bucket.counts[i] = key, count
	}
	s.frequent = grown
}

// identity is what the medium and infrequent parts know of a key: its bucket, then its fingerprint.
type identity uint64

func newIdentity(bucket int, fingerprint uint32) identity {
	return identity(bucket)<<32 | identity(fingerprint)
}

func (id identity) bucket() int         { return int(id >> 32) }
func (id identity) fingerprint() uint32 { return uint32(id) }

func (s *Sketch) identify(hash uint64) identity {
	return newIdentity(sketchkit.Bin(hash, len(s.medium)), max(uint32(hash), 1))
}

// mediumBucket marks a free entry by a zero fingerprint and count.
type mediumBucket struct {
	fingerprints [entries]uint32
	counts       [entries]int16
}

func (b *mediumBucket) find(fingerprint uint32) int {
	return simd.IndexUint32(b.fingerprints[:], fingerprint)
}

// addMedium stores the count of a key that has no entry.
func (s *Sketch) addMedium(id identity, count int64) {
	if sketchkit.Abs(count) > math.MaxInt16 {
		s.addInfrequent(id, count)
		return
	}
	bucket := &s.medium[id.bucket()]
	i := sketchkit.Lightest(bucket.counts[:])
	if evicted := bucket.counts[i]; evicted != 0 {
		s.addInfrequent(newIdentity(id.bucket(), bucket.fingerprints[i]), int64(evicted))
	}
	bucket.fingerprints[i], bucket.counts[i] = id.fingerprint(), int16(count)
}

func (s *Sketch) inMedium(id identity) float64 {
	bucket := &s.medium[id.bucket()]
	if i := bucket.find(id.fingerprint()); i >= 0 {
		return float64(bucket.counts[i])
	}
	return 0
}

// eachMedium yields the identities and counts of the medium part.
func (s *Sketch) eachMedium(yield func(identity, float64) bool) {
	for b := range s.medium {
		bucket := &s.medium[b]
		for i, count := range &bucket.counts {
			if count != 0 && !yield(newIdentity(b, bucket.fingerprints[i]), float64(count)) {
				return
			}
		}
	}
}

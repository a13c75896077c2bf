// Package wavingsketch implements the multi-counter WavingSketch (Liu et al., in its journal
// version), which finds a stream's heaviest keys and estimates any key's frequency without bias.
//
// A key hashes to a bucket of 8 cells and 16 waving counters. A cell holds a key and its count. A key
// without a cell adds its weight, with a random sign, to one counter, and takes the lightest cell once
// that counter says it is heavier. A cell is exact if all of its key's weight went there; otherwise
// the counter goes on receiving the key's updates and gives the unbiased estimate.
//
// It differs from the paper in four ways:
//   - Weights may be negative. Cells then compete by magnitude, and a freed cell is exact again only
//     for a key whose counter was never used.
//   - A key that competes for a cell is not credited with what other cells explain of its counter, so
//     a heavy key that came late does not carry its light neighbours in.
//   - Expansion shares the old counters between the new buckets instead of copying them. Frequencies
//     come out the same, and joins and later compressions do not count the old stream twice.
//   - A new sketch is small, and doubles up to its size before it lets go of any key.
//
// Counts in cells have 64 bits. A waving counter has 32, and stays at its limit rather than wrap.
package wavingsketch

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/simd"
	"github.com/pgsketch/pgsketch/sketch"
)

const (
	cells       = 8
	waves       = 16
	bucketBytes = cells*(8+8+1) + 8
	rowBytes    = waves * 4
)

// Item is a key with its estimated count.
type Item = sketch.Item

// Sketch is a WavingSketch. Reads may run concurrently with one another, but not with a write.
type Sketch struct {
	seed    uint64
	buckets []bucket
	// size is the number of buckets that a young sketch, which has no layers yet, may grow to.
	size int
	// layers hold the waving counters, at most one layer of each length. A key's counter is the sum of
	// its counters in all of them. There is only one unless the sketch was expanded.
	layers []layer
	sizing sizing
}

// bucket keeps its live cells first.
type bucket struct {
	keys   [cells]uint64
	counts [cells]int64
	tags   [cells]tag
	live   uint8
	used   uint16 // the counters that have ever been written
}

// tag is a key's counter and sign, and in a cell whether the count is exact.
type tag uint8

const (
	signBit  tag = 1
	waveBits tag = (waves - 1) << 1
	exactBit tag = waves << 1
)

func (t tag) wave() int   { return int(t&waveBits) >> 1 }
func (t tag) sign() int64 { return sketchkit.Sign(uint64(t)) }
func (t tag) exact() bool { return t&exactBit != 0 }

// place is where a key goes.
type place struct {
	hash uint32
	tag  tag
}

func (s *Sketch) place(key uint64) place {
	h := simd.Mix(key ^ s.seed)
	return place{uint32(h >> 32), tag(h) & (waveBits | signBit)}
}

func (p place) among(n int) uint32 { return p.hash % uint32(n) }

type layer [][waves]int32

func (l layer) at(p place) *int32 { return &l[p.among(len(l))][p.tag.wave()] }

func addSaturating(counter *int32, weight int64) {
	weight = max(-math.MaxUint32, min(weight, math.MaxUint32))
	*counter = int32(max(-math.MaxInt32, min(int64(*counter)+weight, math.MaxInt32)))
}

// New returns a sketch that uses at most the given bytes, until it is expanded. It has a cell for
// every 26 to 30 bytes, and at least one bucket.
func New(bytes int, seed uint64) *Sketch {
	first, last := sketchkit.Doublings(min(bytes/(bucketBytes+rowBytes), maxBuckets))
	return &Sketch{seed: sketchkit.Seed(seed, 0), buckets: make([]bucket, first), size: last}
}

// Bytes returns the memory in use.
func (s *Sketch) Bytes() int {
	bytes := len(s.buckets) * bucketBytes
	for _, l := range s.layers {
		bytes += len(l) * rowBytes
	}
	return bytes
}

func (b *bucket) find(key uint64) int {
	if i := simd.IndexUint64(b.keys[:], key); i < int(b.live) {
		return i
	}
	return -1
}

func (b *bucket) set(i int, c cell) { b.keys[i], b.counts[i], b.tags[i] = c.key, c.count, c.tag }

func (b *bucket) get(i int) cell { return cell{b.keys[i], b.counts[i], b.tags[i]} }

func (b *bucket) push(c cell) {
	b.set(int(b.live), c)
	b.live++
}

type cell struct {
	key   uint64
	count int64
	tag   tag
}

// Add adds weight to the key's frequency.
func (s *Sketch) Add(key uint64, weight int64) {
	if weight == 0 {
		return
	}
	p := s.place(key)
	b := &s.buckets[p.among(len(s.buckets))]
	i := b.find(key)
	if i < 0 {
		s.admit(key, p, weight)
	} else {
		if !b.tags[i].exact() {
			s.wave(p, weight)
		}
		b.counts[i] += weight
		if b.counts[i] == 0 {
			b.live--
			b.set(i, b.get(int(b.live)))
		}
	}
	if s.sizing.maxBytes > 0 {
		s.review(i >= 0)
	}
}

// admit handles a key that has no cell.
func (s *Sketch) admit(key uint64, p place, weight int64) {
	b := &s.buckets[p.among(len(s.buckets))]
	for b.live == cells && len(s.buckets) < s.size {
		s.spread(2)
		b = &s.buckets[p.among(len(s.buckets))]
	}
	if b.live < cells && b.used&(1<<p.tag.wave()) == 0 {
		b.push(cell{key, weight, p.tag | exactBit})
		return
	}

	s.wave(p, weight)
	newcomer := cell{key, s.unexplained(b, p), p.tag}
	switch {
	case newcomer.count == 0 || (newcomer.count < 0) != (weight < 0):
		// The counter points away from this update, so it is others' noise.
	case b.live < cells:
		b.push(newcomer)
	default:
		if i := sketchkit.Lightest(b.counts[:]); sketchkit.Abs(newcomer.count) > sketchkit.Abs(b.counts[i]) {
			s.evict(b.get(i))
			b.set(i, newcomer)
		}
	}
}

// unexplained estimates a key without a cell from its counter, less the inexact cells that share it.
func (s *Sketch) unexplained(b *bucket, p place) int64 {
	rest := s.counter(p)
	for i, t := range b.tags[:b.live] {
		if t&^signBit == p.tag&waveBits {
			rest -= b.counts[i] * t.sign()
		}
	}
	return rest * p.tag.sign()
}

// evict gives the weight of a cell's key to its counter, unless the counter has it already.
func (s *Sketch) evict(c cell) {
	if c.tag.exact() {
		s.wave(s.place(c.key), c.count)
	}
}

// wave adds a key's weight to its counter.
func (s *Sketch) wave(p place, weight int64) {
	s.buckets[p.among(len(s.buckets))].used |= 1 << p.tag.wave()
	addSaturating(s.layer(len(s.buckets)).at(p), weight*p.tag.sign())
}

// layer returns the layer of the given length, adding it if need be.
func (s *Sketch) layer(length int) layer {
	for _, l := range s.layers {
		if len(l) == length {
			return l
		}
	}
	s.layers = append(s.layers, make(layer, length))
	return s.layers[len(s.layers)-1]
}

func (s *Sketch) counter(p place) int64 {
	var sum int64
	for _, l := range s.layers {
		sum += int64(*l.at(p))
	}
	return sum
}

// eachCell yields the live cells.
func (s *Sketch) eachCell(yield func(cell) bool) {
	for b := range s.buckets {
		for i := range int(s.buckets[b].live) {
			if !yield(s.buckets[b].get(i)) {
				return
			}
		}
	}
}

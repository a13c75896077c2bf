package wavingsketch

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
)

var (
	sketchFormat      = sketchkit.Format{Name: "WAVE", Version: 1}
	spreadersFormat   = sketchkit.Format{Name: "WSPR", Version: 1}
	persistenceFormat = sketchkit.Format{Name: "WPER", Version: 1}
)

// AppendBinary appends the sketch's versioned encoding. It never fails.
func (s *Sketch) AppendBinary(b []byte) ([]byte, error) {
	z := s.sizing
	b = sketchkit.AppendUints(sketchFormat.Append(b), s.seed, math.Float64bits(z.low), math.Float64bits(z.high))
	b = sketchkit.AppendUints(b, z.maxBytes, z.hits, z.updates, s.size, len(s.buckets))
	for i := range s.buckets {
		bucket := &s.buckets[i]
		b = sketchkit.AppendUints(b, int(bucket.used), int(bucket.live))
		for j := range int(bucket.live) {
			b = binary.AppendVarint(binary.AppendUvarint(b, bucket.keys[j]), bucket.counts[j])
			b = sketchkit.AppendBool(b, bucket.tags[j].exact())
		}
	}
	b = sketchkit.AppendUints(b, len(s.layers))
	for _, l := range s.layers {
		b = sketchkit.AppendUints(b, len(l))
		for i := range l {
			for _, counter := range &l[i] {
				b = binary.AppendVarint(b, int64(counter))
			}
		}
	}
	return b, nil
}

// UnmarshalBinary replaces the sketch with an encoded one. After an error it is unchanged.
func (s *Sketch) UnmarshalBinary(data []byte) error {
	r := sketchFormat.Open(data)
	read := Sketch{seed: r.Uint()}
	read.sizing = sizing{
		low: math.Float64frombits(r.Uint()), high: math.Float64frombits(r.Uint()),
		maxBytes: r.Between(0, math.MaxInt), hits: r.Between(0, math.MaxInt), updates: r.Between(0, math.MaxInt),
	}
	read.size = r.Between(1, maxBuckets)
	read.buckets = make([]bucket, r.Between(1, r.Len()/2))
	r.Require(read.size%len(read.buckets) == 0 && bits.OnesCount(uint(read.size/len(read.buckets))) == 1)
	for i := range read.buckets {
		b := &read.buckets[i]
		b.used = uint16(r.Between(0, math.MaxUint16))
		for range r.Between(0, cells) {
			c := cell{key: r.Uint(), count: r.Int()}
			p := read.place(c.key)
			c.tag = p.tag
			if r.Bool() {
				c.tag |= exactBit
			}
			r.Require(int(p.among(len(read.buckets))) == i)
			b.push(c)
		}
	}
	for range r.Count(waves) {
		l := make(layer, r.Between(1, r.Len()/waves))
		for i := range l {
			for wave := range waves {
				addSaturating(&l[i][wave], r.Int())
			}
		}
		read.layers = append(read.layers, l)
	}
	if err := r.Close(); err != nil {
		return err
	}
	*s = read
	return nil
}

// AppendBinary appends the sketch's versioned encoding. It never fails.
func (s *Spreaders) AppendBinary(b []byte) ([]byte, error) {
	b = sketchkit.AppendNested(spreadersFormat.Append(b), s.counts)
	b = sketchkit.AppendUints(b, s.seen.words, len(s.seen.exact), len(s.seen.bits))
	return sketchkit.AppendUints(sketchkit.AppendUints(b, s.seen.exact...), s.seen.bits...), nil
}

// UnmarshalBinary replaces the sketch with an encoded one. After an error it is unchanged.
func (s *Spreaders) UnmarshalBinary(data []byte) error {
	r := spreadersFormat.Open(data)
	counts := new(Sketch)
	r.Nested(counts)
	seen := filter{words: r.Between(1, maxBuckets)}
	exact, words := r.Count(1), r.Count(1)
	for range exact {
		seen.exact = append(seen.exact, r.Uint())
	}
	r.Require(slices.IsSorted(seen.exact))
	if words > 0 && r.Require(exact == 0 && words == filterShares*seen.words) {
		seen.bits = make([]uint64, words)
		for t := range seen.set {
			tier := seen.tier(t)
			for i := range tier {
				tier[i] = r.Uint()
				seen.set[t] += bits.OnesCount64(tier[i])
			}
		}
	}
	if err := r.Close(); err != nil {
		return err
	}
	*s = Spreaders{counts, seen}
	return nil
}

// AppendBinary appends the sketch's versioned encoding. It never fails.
func (p *Persistence) AppendBinary(b []byte) ([]byte, error) {
	return sketchkit.AppendNested(sketchkit.AppendUints(persistenceFormat.Append(b), p.current), &p.windows), nil
}

// UnmarshalBinary replaces the sketch with an encoded one. After an error it is unchanged.
func (p *Persistence) UnmarshalBinary(data []byte) error {
	r := persistenceFormat.Open(data)
	read := Persistence{current: r.Uint()}
	r.Nested(&read.windows)
	if err := r.Close(); err != nil {
		return err
	}
	*p = read
	return nil
}

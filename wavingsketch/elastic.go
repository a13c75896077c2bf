package wavingsketch

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
)

const maxBuckets = 1 << 28

// Buckets returns the sketch's full size, which Compress divides and Expand multiplies.
func (s *Sketch) Buckets() int { return s.size }

// Expand multiplies the number of buckets. No estimate changes.
func (s *Sketch) Expand(factor int) error {
	if factor < 1 || factor > maxBuckets/s.size {
		return fmt.Errorf("wavingsketch: cannot expand by %d: use a factor from 1 to %d", factor, maxBuckets/s.size)
	}
	s.size *= factor
	s.spread(s.size / len(s.buckets))
	return nil
}

// spread deals each bucket's cells among factor new ones.
func (s *Sketch) spread(factor int) {
	buckets := make([]bucket, factor*len(s.buckets))
	for i := range buckets {
		buckets[i].used = s.buckets[i%len(s.buckets)].used
	}
	for c := range s.eachCell {
		buckets[s.place(c.key).among(len(buckets))].push(c)
	}
	s.buckets = buckets
}

// Compress divides the number of buckets by a factor of Buckets. Estimates stay unbiased.
func (s *Sketch) Compress(factor int) error {
	if factor < 1 || s.size%factor != 0 {
		return fmt.Errorf("wavingsketch: cannot compress by %d: use a factor of its %d buckets", factor, s.size)
	}
	s.compress(factor)
	return nil
}

func (s *Sketch) compress(factor int) {
	if len(s.buckets) < s.size {
		s.spread(s.size / len(s.buckets))
	}
	buckets, layers := s.buckets, s.layers
	s.size /= factor
	s.buckets, s.layers = make([]bucket, s.size), nil
	for _, l := range layers {
		l.foldInto(s.layer(gcd(len(l), s.size)))
	}
	var rivals []cell
	for target := range s.buckets {
		b := &s.buckets[target]
		rivals = rivals[:0]
		for source := target; source < len(buckets); source += s.size {
			b.used |= buckets[source].used
			for i := range int(buckets[source].live) {
				rivals = append(rivals, buckets[source].get(i))
			}
		}
		// The paper prefers every exact cell, which would drop a heavy key that came late.
		slices.SortStableFunc(rivals, func(a, b cell) int {
			return cmp.Or(cmp.Compare(sketchkit.Abs(b.count), sketchkit.Abs(a.count)), cmp.Compare(b.tag&exactBit, a.tag&exactBit))
		})
		for _, c := range rivals {
			if b.live < cells {
				b.push(c)
			} else {
				s.evict(c)
			}
		}
	}
}

// foldInto adds the counters to a layer whose length divides this one's.
func (l layer) foldInto(target layer) layer {
	for i := range l {
		for wave, counter := range &l[i] {
			addSaturating(&target[i%len(target)][wave], int64(counter))
		}
	}
	return target
}

func gcd(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// sizing is the state of automatic sizing, which is off while maxBytes is 0.
type sizing struct {
	low, high     float64
	maxBytes      int
	hits, updates int
}

// AutoSize makes Add watch the share of updates whose key has a cell. Below low the sketch doubles,
// as long as it stays within maxBytes, and above high it halves, as long as Buckets is even. Leave room
// between the two, or it will do both in turn. A maxBytes of 0 turns this off.
func (s *Sketch) AutoSize(low, high float64, maxBytes int) {
	s.sizing = sizing{low: low, high: high, maxBytes: max(maxBytes, 0)}
}

func (s *Sketch) review(hit bool) {
	z := &s.sizing
	if hit {
		z.hits++
	}
	// The period is long enough that filling new cells hardly lowers the rate.
	z.updates++
	if z.updates < max(4096, 32*cells*s.size) {
		return
	}
	rate := float64(z.hits) / float64(z.updates)
	z.hits, z.updates = 0, 0
	switch doubled := s.Bytes() + s.size*(bucketBytes+2*rowBytes); {
	case rate < z.low && len(s.buckets) == s.size && doubled <= z.maxBytes && 2*s.size <= maxBuckets:
		s.size *= 2
		s.spread(2)
	case rate > z.high && s.size%2 == 0:
		s.compress(2)
	}
}

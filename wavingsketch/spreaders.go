package wavingsketch

import (
	"math/bits"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/simd"
)

// Spreaders finds super-spreaders: the keys that occur with the most distinct partners. A filter
// drops the pairs that it has seen, and a Sketch counts the others. Pairs cannot be deleted.
type Spreaders struct {
	counts *Sketch
	seen   filter
}

// NewSpreaders returns a sketch that uses at most the given bytes, or 1 KiB if that is more.
func NewSpreaders(bytes int, seed uint64) *Spreaders {
	bytes = max(bytes, 1024)
	return &Spreaders{New(bytes/2, seed), filter{words: bytes / 2 / 8 / filterShares}}
}

// Add notes that key occurred with partner.
func (s *Spreaders) Add(key, partner uint64) {
	s.counts.Add(key, s.seen.add(simd.Mix(simd.Mix(key^s.counts.seed)+partner)))
}

// Counts returns the sketch, for reading, in which a key's frequency is its number of partners.
func (s *Spreaders) Counts() *Sketch { return s.counts }

// Bytes returns the memory in use.
func (s *Spreaders) Bytes() int {
	return s.counts.Bytes() + 8*(cap(s.seen.exact)+len(s.seen.bits))
}

// Persistence finds persistent keys: those that occur in the most windows of time.
type Persistence struct {
	// A key's windows are its partners, and only the current one needs remembering.
	windows Spreaders
	current uint64
}

// NewPersistence returns a sketch that uses at most the given bytes, or 1 KiB if that is more.
func NewPersistence(bytes int, seed uint64) *Persistence {
	return &Persistence{windows: *NewSpreaders(bytes, seed)}
}

// Add notes that key occurred in a numbered window. An earlier window counts as the latest one.
func (p *Persistence) Add(key, window uint64) {
	if window > p.current {
		p.current, p.windows.seen = window, filter{words: p.windows.seen.words}
	}
	p.windows.Add(key, p.current)
}

// Counts returns the sketch, for reading, in which a key's frequency is its number of windows.
func (p *Persistence) Counts() *Sketch { return p.windows.counts }

// Bytes returns the memory in use.
func (p *Persistence) Bytes() int { return p.windows.Bytes() }

// filter stands where the paper has a Bloom filter, which undercounts as it fills and then stops.
// This one knows the odds that it recognizes a new hash as new, and weights those it does by their
// inverse, so counts stay unbiased. Each tier of bits gets an eighth of the hashes of the one before,
// so some tier always has room. The first few hashes are kept as they are.
type filter struct {
	words int      // in one share
	exact []uint64 // sorted; nil once there are bits
	bits  []uint64
	set   [filterTiers]int // the ones in each tier
}

const (
	filterTiers  = 9
	firstShares  = 8 // of the first tier; the others have one each
	filterShares = firstShares + filterTiers - 1
	maxExact     = 2048
)

// tier returns the words of one tier.
func (f *filter) tier(t int) []uint64 {
	if t == 0 {
		return f.bits[:firstShares*f.words]
	}
	return f.bits[(firstShares+t-1)*f.words:][:f.words]
}

// add returns 0 for a hash that was added before, and on average 1 for a new one.
func (f *filter) add(hash uint64) int64 {
	if f.bits == nil {
		i, found := slices.BinarySearch(f.exact, hash)
		if found {
			return 0
		}
		if len(f.exact) < min(maxExact, f.words*filterShares/2) {
			f.exact = slices.Insert(f.exact, i, hash)
			return 1
		}
		f.bits = make([]uint64, filterShares*f.words)
		for _, earlier := range f.exact {
			f.mark(earlier)
		}
		f.exact = nil
	}
	before := f.set
	if !f.mark(hash) {
		return 0
	}
	odds, share := 0.0, 7.0/8
	for t, set := range before {
		odds += share * (1 - float64(set)/float64(64*len(f.tier(t))))
		share /= 8
	}
	// Rounding at random keeps the mean.
	return int64(1/odds + float64(simd.Mix(hash)>>11)/(1<<53))
}

// mark sets the hash's bit and reports whether it was clear.
func (f *filter) mark(hash uint64) bool {
	t := min(bits.TrailingZeros64(hash>>6)/3, filterTiers-1)
	tier := f.tier(t)
	word, bit := &tier[sketchkit.Bin(hash, len(tier))], uint64(1)<<(hash&63)
	if *word&bit != 0 {
		return false
	}
	*word |= bit
	f.set[t]++
	return true
}

package keptrows

import (
	"math/bits"
	"slices"
)

// Bitmap is a set of row positions: position i is bit i%64 of word i/64. Missing words are zero.
type Bitmap []uint64

func words(positions int) int { return (positions + 63) / 64 }

// Has reports whether a position is in the set.
func (b Bitmap) Has(position int) bool {
	return position/64 < len(b) && b[position/64]>>(position%64)&1 != 0
}

// Count returns the size of the set.
func (b Bitmap) Count() (count int) {
	for _, word := range b {
		count += bits.OnesCount64(word)
	}
	return count
}

// Positions lists the set.
func (b Bitmap) Positions() []uint32 {
	positions := make([]uint32, 0, b.Count())
	for i, word := range b {
		for ; word != 0; word &= word - 1 {
			positions = append(positions, uint32(64*i+bits.TrailingZeros64(word)))
		}
	}
	return positions
}

func (b *Bitmap) add(position int) {
	for position/64 >= len(*b) {
		*b = append(*b, 0)
	}
	(*b)[position/64] |= 1 << (position % 64)
}

func (b Bitmap) and(other Bitmap) {
	for i := range b {
		b[i] &= other[i]
	}
}

func (b Bitmap) or(other Bitmap) {
	for i, word := range other {
		b[i] |= word
	}
}

func (b Bitmap) andNot(other Bitmap) {
	for i, word := range other {
		b[i] &^= word
	}
}

func (b Bitmap) invert() {
	for i := range b {
		b[i] = ^b[i]
	}
}

// risingSet is a set that is given its positions in rising order. A copy of it never changes, because the only
// word that can is not in the slice.
type risingSet struct {
	full Bitmap
	last uint64 // the word after those
}

func risingSetOf(b Bitmap) risingSet {
	if len(b) == 0 {
		return risingSet{}
	}
	return risingSet{b[:len(b)-1], b[len(b)-1]}
}

func (r *risingSet) empty() bool { return len(r.full) == 0 && r.last == 0 }

func (r *risingSet) has(position int) bool {
	if position/64 == len(r.full) {
		return r.last>>(position%64)&1 != 0
	}
	return r.full.Has(position)
}

func (r *risingSet) add(position int) {
	for position/64 > len(r.full) {
		r.full, r.last = append(r.full, r.last), 0
	}
	r.last |= 1 << (position % 64)
}

func (r *risingSet) bitmap() Bitmap {
	if r.empty() {
		return nil
	}
	return append(slices.Clip(r.full), r.last)
}

func (r *risingSet) addTo(b Bitmap) {
	b.or(r.full)
	if r.last != 0 {
		b[len(r.full)] |= r.last
	}
}

func (r *risingSet) removeFrom(b Bitmap) {
	b.andNot(r.full)
	if r.last != 0 {
		b[len(r.full)] &^= r.last
	}
}

const (
	pageWords = 32
	pageRows  = 64 * pageWords
)

// pagedSet is a set that is given positions in any order. After a snapshot, the first change to a page copies it.
type pagedSet struct {
	pages []*page // nil for one with no position
	// A page, and the list of them, may be changed in place if it was made since the last snapshot.
	snapshots, listedAt uint64
}

type page struct {
	words  [pageWords]uint64
	madeAt uint64
}

func (p *pagedSet) has(position int) bool {
	at := position / pageRows
	return at < len(p.pages) && p.pages[at] != nil && Bitmap(p.pages[at].words[:]).Has(position%pageRows)
}

func (p *pagedSet) add(position int) {
	if p.listedAt != p.snapshots {
		p.pages, p.listedAt = slices.Clone(p.pages), p.snapshots
	}
	at := position / pageRows
	for at >= len(p.pages) {
		p.pages = append(p.pages, nil)
	}
	if old := p.pages[at]; old == nil {
		p.pages[at] = &page{madeAt: p.snapshots}
	} else if old.madeAt != p.snapshots {
		p.pages[at] = &page{old.words, p.snapshots}
	}
	p.pages[at].words[position%pageRows/64] |= 1 << (position % 64)
}

func (p *pagedSet) snapshot() pagedSet {
	p.snapshots++
	return pagedSet{pages: p.pages}
}

func (p *pagedSet) removeFrom(b Bitmap) {
	for at, page := range p.pages {
		if page != nil {
			part := b[at*pageWords:]
			part.andNot(page.words[:min(pageWords, len(part))])
		}
	}
}

func (p *pagedSet) bytes() int64 { return int64(len(p.pages)) * 8 * (pageWords + 5) }

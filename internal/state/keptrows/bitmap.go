package keptrows

import "math/bits"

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

func (b *Bitmap) add(position int) {
	for position/64 >= len(*b) {
		*b = append(*b, 0)
	}
	(*b)[position/64] |= 1 << (position % 64)
}

func (b Bitmap) remove(position int) { b[position/64] &^= 1 << (position % 64) }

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

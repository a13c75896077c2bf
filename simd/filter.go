package simd

import "math/bits"

// RangeInt8 is [RangeInt64] for 8-bit values.
func RangeInt8(dst []uint64, v []int8, lo, hi int8) {
	words := fullWords(dst, len(v))
	rangeInt8(dst[:words], v[:64*words], lo, hi)
	rangeGo(dst[words:], v[64*words:], lo, hi)
}

// RangeInt16 is [RangeInt64] for 16-bit values.
func RangeInt16(dst []uint64, v []int16, lo, hi int16) {
	words := fullWords(dst, len(v))
	rangeInt16(dst[:words], v[:64*words], lo, hi)
	rangeGo(dst[words:], v[64*words:], lo, hi)
}

// RangeInt32 is [RangeInt64] for 32-bit values.
func RangeInt32(dst []uint64, v []int32, lo, hi int32) {
	words := fullWords(dst, len(v))
	rangeInt32(dst[:words], v[:64*words], lo, hi)
	rangeGo(dst[words:], v[64*words:], lo, hi)
}

// RangeInt64 sets bit i%64 of dst[i/64] to whether lo <= v[i] <= hi. It writes
// the first (len(v)+63)/64 words of dst, the last one's unused bits as zero.
func RangeInt64(dst []uint64, v []int64, lo, hi int64) {
	words := fullWords(dst, len(v))
	rangeInt64(dst[:words], v[:64*words], lo, hi)
	rangeGo(dst[words:], v[64*words:], lo, hi)
}

// fullWords checks that a bitmap has room for n bits and returns how many
// words they fill.
func fullWords(bitmap []uint64, n int) int {
	mustMatch(64*len(bitmap) >= n)
	return n / 64
}

func rangeGo[T int8 | int16 | int32 | int64](dst []uint64, v []T, lo, hi T) {
	for w := 0; 64*w < len(v); w++ {
		var word uint64
		for i, x := range v[64*w : min(64*w+64, len(v))] {
			word |= (bit(lo <= x) & bit(x <= hi)) << (i & 63)
		}
		dst[w] = word
	}
}

// bit compiles without a branch, which a filter would often mispredict.
func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

// Positions returns dst[:n] holding the indexes of bitmap's n set bits in
// ascending order. It needs cap(dst) >= 64*len(bitmap), and may overwrite all
// of that space.
func Positions(dst []uint32, bitmap []uint64) []uint32 {
	mustMatch(cap(dst) >= 64*len(bitmap))
	dst = dst[:64*len(bitmap)]
	return dst[:positions(dst, bitmap)]
}

func positionsGo(dst []uint32, bitmap []uint64) (n int) {
	for w, word := range bitmap {
		for ; word != 0; word &= word - 1 {
			dst[n] = uint32(64*w + bits.TrailingZeros64(word))
			n++
		}
	}
	return n
}

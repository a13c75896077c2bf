package simd

import (
	"math/bits"

	"github.com/pgsketch/pgsketch/internal/base/mix"
)

// Mix is MurmurHash3's 64-bit finalizer, a bijection in which every input bit
// affects every output bit.
func Mix(x uint64) uint64 { return mix.Bits(x) }

// HashKeys adds each key's bin and sign to its code. With
// h = Mix(keys[i] ^ seed),
//
//	codes[i] += uint32(h&0xFFFFFF) | parity(h&signMask)<<31
//
// so calls for several key columns (at most 128) sum their bins and multiply
// their signs. The vector path needs a signMask with at most two bits set,
// both among the top 32.
func HashKeys(codes []uint32, keys []uint64, seed, signMask uint64) {
	mustMatch(len(codes) == len(keys))
	n := 0
	if uint32(signMask) == 0 && bits.OnesCount64(signMask) <= 2 {
		n = whole(len(codes), 32)
		hashKeys(codes[:n], keys[:n], seed, signMask)
	}
	hashKeysGo(codes[n:], keys[n:], seed, signMask)
}

func hashKeysGo(codes []uint32, keys []uint64, seed, signMask uint64) {
	for i, key := range keys {
		h := Mix(key ^ seed)
		codes[i] += uint32(h&0xFFFFFF) | uint32(bits.OnesCount64(h&signMask))<<31
	}
}

// AddSigned adds delta to counters[code&(len(counters)-1)] for each code, or
// subtracts it where the code's bit 31 is set. Counters wrap on overflow.
// len(counters) must be a power of two.
func AddSigned(counters []int32, codes []uint32, delta int32) {
	if bits.OnesCount(uint(len(counters))) != 1 {
		panic("simd: the number of counters is not a power of two")
	}
	n := whole(len(codes), 8)
	addSigned(counters, codes[:n], delta)
	addSignedGo(counters, codes[n:], delta)
}

func addSignedGo(counters []int32, codes []uint32, delta int32) {
	mask := uint32(len(counters) - 1)
	for _, code := range codes {
		sign := int32(code) >> 31
		counters[code&mask] += (delta ^ sign) - sign
	}
}

// Package mix holds the bit mixer that every hash of the sketches is built on.
package mix

// Bits is MurmurHash3's 64-bit finalizer, a bijection in which every input bit affects every output bit.
func Bits(x uint64) uint64 {
	x = (x ^ x>>33) * 0xff51afd7ed558ccd
	x = (x ^ x>>33) * 0xc4ceb9fe1a85ec53
	return x ^ x>>33
}

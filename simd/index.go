package simd

import "slices"

// IndexUint32 returns the index of the first x in v, or -1.
func IndexUint32(v []uint32, x uint32) int { return slices.Index(v, x) }

// IndexUint64 returns the index of the first x in v, or -1.
func IndexUint64(v []uint64, x uint64) int { return slices.Index(v, x) }

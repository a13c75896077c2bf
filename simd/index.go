package simd

import "slices"

// IndexUint32 is [IndexUint64] for 32-bit values.
func IndexUint32(v []uint32, x uint32) int { return indexUint32(v, x) }

// IndexUint64 returns the index of the first x in v, or -1. It is meant for
// short slices such as a hash table's buckets: rather than stop at a match,
// which is hard to predict, it may read all of v.
func IndexUint64(v []uint64, x uint64) int { return indexUint64(v, x) }

func indexGo[T uint32 | uint64](v []T, x T) int { return slices.Index(v, x) }

// Package arena lends scratch vectors that are all given back at once.
//
// An estimate uses megabytes of vectors for a millisecond. Taking them from the heap costs a page fault
// for every 4 KiB, which is more than the arithmetic.
package arena

import (
	"slices"
	"unsafe"
)

const chunkLen = 1 << 18

// Arena hands out slices of T. The zero Arena is ready for use. It is not safe for concurrent use.
type Arena[T uint32 | uint64 | float64] struct {
	chunks [][]T
	used   []int
	lent   int
}

// Take returns n elements, which hold what the last borrower left in them, or zeros at first.
func (a *Arena[T]) Take(n int) []T {
	a.lent += n
	for i, chunk := range a.chunks {
		if from := a.used[i]; n <= len(chunk)-from {
			a.used[i] += n
			return chunk[from : from+n : from+n]
		}
	}
	// The spare eighth lets a chunk serve again after its table has grown.
	chunk := make([]T, max(n+n/8, chunkLen))
	a.chunks, a.used = append(a.chunks, chunk), append(a.used, n)
	return chunk[:n:n]
}

// Zeros returns n zeros.
func (a *Arena[T]) Zeros(n int) []T {
	v := a.Take(n)
	clear(v)
	return v
}

// Bytes returns the memory taken since the last Reset.
func (a *Arena[T]) Bytes() int { return a.lent * int(unsafe.Sizeof(T(0))) }

// Reset takes everything back. It keeps at most a number of bytes for next time, and returns how many.
func (a *Arena[T]) Reset(keep int) (kept int) {
	a.chunks = slices.DeleteFunc(a.chunks, func(chunk []T) bool {
		size := len(chunk) * int(unsafe.Sizeof(T(0)))
		if kept+size > keep {
			return true
		}
		kept += size
		return false
	})
	a.used, a.lent = a.used[:len(a.chunks)], 0
	clear(a.used)
	return kept
}

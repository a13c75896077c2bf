// Package arena lends scratch vectors that are all given back at once.
//
// An estimate uses megabytes of vectors for a millisecond. Taking them from the heap costs a page fault
// for every 4 KiB, which is more than the arithmetic.
package arena

const chunkLen = 1 << 18

// Arena hands out slices of T. The zero Arena is ready for use. It is not safe for concurrent use.
type Arena[T uint32 | uint64 | float64] struct {
	chunks [][]T
	used   []int
	lent   int
}

// Take returns n elements of arbitrary content.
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

// Lent returns the number of elements taken since the last Reset.
func (a *Arena[T]) Lent() int { return a.lent }

// Reset takes everything back, and keeps at most a number of elements for next time.
func (a *Arena[T]) Reset(keep int) {
	kept := a.chunks[:0]
	for _, chunk := range a.chunks {
		if len(chunk) <= keep {
			kept, keep = append(kept, chunk), keep-len(chunk)
		}
	}
	clear(a.chunks[len(kept):])
	a.chunks, a.used, a.lent = kept, a.used[:len(kept)], 0
	clear(a.used)
}

package wire

import (
	"fmt"
	"math"

	"github.com/pgsketch/pgsketch/internal/base/cursor"
)

// reader takes fields off the front of a message. After its first failure it gives zeros and empty
// lists, so that callers check once, at the end.
type reader struct {
	cursor.Cursor
	items int // how many more list elements the message may hold
	err   error
}

func newReader(b []byte) *reader { return &reader{Cursor: cursor.Cursor{Rest: b}, items: MaxItems} }

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf(format, args...)
	}
	r.Fail()
}

func (r *reader) finish() error {
	if len(r.Rest) > 0 {
		r.fail("%d bytes follow the end", len(r.Rest))
	}
	return r.err
}

func (r *reader) take(n uint32) []byte {
	taken := r.Take(int(n))
	if r.Failed {
		r.fail("it is cut short")
	}
	return taken
}

func (r *reader) unsigned(size uint32) uint64 {
	var padded [8]byte
	copy(padded[:], r.take(size))
	return order.Uint64(padded[:])
}

func (r *reader) uint8() uint8   { return uint8(r.unsigned(1)) }
func (r *reader) uint16() uint16 { return uint16(r.unsigned(2)) }
func (r *reader) uint32() uint32 { return uint32(r.unsigned(4)) }
func (r *reader) uint64() uint64 { return r.unsigned(8) }

func (r *reader) bool() bool { return r.code("flag", 0, 1) == 1 }

// code reads one byte that must lie between first and last.
func (r *reader) code(what string, first, last uint8) uint8 {
	c := r.uint8()
	if c < first || c > last {
		r.fail("unknown %s %d", what, c)
	}
	return c
}

// index reads a position in a list of n elements.
func (r *reader) index(what string, n int) int {
	i := int(r.uint16())
	if i >= n {
		r.fail("%s %d is out of range", what, i)
	}
	return i
}

func (r *reader) fraction(what string) float64 {
	f := math.Float64frombits(r.uint64())
	if !(f >= 0 && f <= 1) {
		r.fail("%s %v is not between 0 and 1", what, f)
	}
	return f
}

// list reads a count of at most limit, then the elements.
func list[T any](r *reader, what string, limit int, element func() T) []T {
	n := r.uint32()
	if n > uint32(limit) {
		r.fail("%d %s exceed the limit of %d", n, what, limit)
		return nil
	}
	return repeat(r, int(n), element)
}

// repeat reads n elements. It allocates no more than the message's length and MaxItems justify.
func repeat[T any](r *reader, n int, element func() T) []T {
	r.items -= n
	if r.items < 0 {
		r.fail("its lists exceed the limit of %d elements", MaxItems)
	} else if n > len(r.Rest) {
		r.fail("it is cut short")
	}
	if n == 0 || r.err != nil {
		return nil
	}
	elements := make([]T, n)
	for i := 0; i < n && r.err == nil; i++ {
		elements[i] = element()
	}
	return elements
}

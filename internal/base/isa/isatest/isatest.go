// Package isatest helps to test vector kernels.
package isatest

import (
	"slices"
	"testing"

	"github.com/pgsketch/pgsketch/internal/base/isa"
)

// Run runs f as a subtest at every level that the processor has.
func Run(t *testing.T, f func(t *testing.T)) {
	for level := range isa.Each() {
		t.Run(level.String(), f)
	}
}

// Number is an element type of the kernels.
type Number interface {
	int8 | int16 | int32 | int64 | uint32 | uint64 | float64
}

// Sentinel is the value on both sides of a guarded slice.
const Sentinel = 0x5a

// Guard returns a misaligned copy of v between sentinels, and fails the test
// at its end if any of them has changed.
func Guard[T Number](t *testing.T, v []T) []T {
	fence := slices.Repeat([]T{Sentinel}, 67)
	all := slices.Concat(fence, v, fence)
	from, to := len(fence), len(fence)+len(v)
	t.Cleanup(func() {
		if !slices.Equal(all[:from], fence) || !slices.Equal(all[to:], fence) {
			t.Errorf("a kernel wrote outside a %T of length %d", v, len(v))
		}
	})
	return all[from:to:to]
}

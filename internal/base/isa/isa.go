// Package isa chooses the instruction set that the vector kernels run on.
package isa

import "iter"

// Level is an instruction set. A processor that has one has all before it.
type Level uint8

// The levels, in ascending order.
const (
	Go     Level = iota // no assembly
	AVX2                // with FMA, BMI1 and POPCNT
	AVX512              // F, BW, DQ, VL and VBMI2
)

// Active is the level in use. Only Each changes it.
var Active = detect()

func (l Level) String() string {
	return [...]string{Go: "go", AVX2: "avx2", AVX512: "avx512"}[l]
}

// Each makes every level that the processor has the active one in turn. It is
// for tests and benchmarks: no other goroutine may be running a kernel.
func Each() iter.Seq[Level] {
	return func(yield func(Level) bool) {
		defer func(l Level) { Active = l }(Active)
		for l := range detect() + 1 {
			Active = l
			if !yield(l) {
				return
			}
		}
	}
}

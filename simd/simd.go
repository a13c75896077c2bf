// Package simd holds the vector kernels behind sketch updates, estimates and
// row filters.
//
// On amd64 each kernel runs AVX-512 or AVX2 assembly, chosen at start-up. On
// other processors, and under the build tag purego, it runs a plain Go twin.
// Integer results are the same everywhere. Floating-point results can differ
// in their last bits, because sums are reordered and multiplications fused.
//
// Slices need no alignment. No kernel allocates, and all are safe for
// concurrent use. Slices whose lengths do not match cause a panic.
package simd

import "github.com/pgsketch/pgsketch/internal/base/isa"

//go:generate go run -C _gen . simd

// Level names the instruction set in use: "avx512", "avx2" or "go".
func Level() string { return isa.Active.String() }

// whole rounds n down to a multiple of step, a power of two. The assembly
// takes that many elements, and its twin the rest.
func whole(n, step int) int { return n &^ (step - 1) }

func mustMatch(ok bool) {
	if !ok {
		panic("simd: slice lengths do not match")
	}
}

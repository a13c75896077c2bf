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

import "github.com/pgsketch/pgsketch/internal/isa"

// Level names the instruction set in use: "avx512", "avx2" or "go".
func Level() string { return isa.Active.String() }

func mustMatch(ok bool) {
	if !ok {
		panic("simd: slice lengths do not match")
	}
}

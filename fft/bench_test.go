package fft

import (
	"fmt"
	"testing"
)

// The comparison with FFTW and gonum is in benchmarks/fftw.
func BenchmarkReal(b *testing.B) {
	for _, n := range []int{1 << 12, 1 << 16, 1 << 20} {
		r, x, dst := NewReal(n), noise(n, 1), make([]float64, n)
		s, other := r.Forward(nil, x), r.Forward(nil, noise(n, 2))
		run := func(name string, f func()) {
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				for b.Loop() {
					f()
				}
			})
		}
		run("Forward", func() { r.Forward(dst, x) })
		run("Inverse", func() { r.Inverse(dst, s) })
		run("Correlate", func() { r.Correlate(dst, s, other) })
	}
}

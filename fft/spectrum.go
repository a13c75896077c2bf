package fft

import (
	"fmt"
	"math/bits"
	"math/cmplx"
)

// Spectrum holds the transform of n real values in n floats. The order is
// permuted and may change between releases, so do not store one; read it with
// [Real.Coefficient]. Spectra may be added and scaled element by element.
type Spectrum []float64

// Coefficient returns the sum over j of x[j] * exp(-2πi*j*k/n), where s is the
// spectrum of x. It panics unless 0 <= k < n.
func (r *Real) Coefficient(s Spectrum, k int) complex128 {
	r.checkLen(s)
	if k < 0 || k >= r.n {
		panic(fmt.Sprintf("fft: frequency %d is outside a transform of length %d", k, r.n))
	}
	if k%(r.n/2) == 0 {
		return complex(s[k/(r.n/2)], 0)
	}
	zeros := bits.TrailingZeros(uint(k))
	odd, m := k>>zeros, r.n/4>>zeros
	if odd%4 == 3 {
		return cmplx.Conj(r.Coefficient(s, r.n-k))
	}
	i := reverse(odd/4, m)
	if m >= leafLen {
		i = i&^15 | i&3<<2 | i>>2&3
	}
	b := band(s, m)
	return complex(b.re[i], b.im[i])
}

// band returns the m frequencies (4j+1) * n/4m of a spectrum. They are in
// bit-reversed order of j, with each leaf transposed as a 4×4 matrix.
//
//	index    0     1       2   3   4 5  6 7  ...  n/2 ...  3n/4 ...
//	content  X[0]  X[n/2]  re  im  re   im        re       im
//	band                   m = 1   m = 2          m = n/4
func band(s []float64, m int) block { return span{2 * m, 3 * m, m}.of(s) }

// block is a complex vector with its real and imaginary parts apart.
type block struct{ re, im []float64 }

func (b block) slice(from, n int) block { return block{b.re[from : from+n], b.im[from : from+n]} }

// span is the place of a block in any spectrum.
type span struct{ re, im, n int }

func (at span) of(s []float64) block { return block{s[at.re : at.re+at.n], s[at.im : at.im+at.n]} }

// reverse reverses the bits of i, an index below the power of two n.
func reverse(i, n int) int {
	return int(bits.Reverse64(uint64(i)) >> (64 - bits.TrailingZeros(uint(n))))
}

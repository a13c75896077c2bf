// Package fft computes real Fourier transforms and circular cross-correlations
// whose length is a power of two.
//
// It is built for convolution, where the order of the coefficients does not
// matter: a [Spectrum] stays in the permuted order that the transform leaves
// it in, and [Real.Coefficient] finds a given frequency. The kernels run on
// the instruction set that [simd.Level] names.
//
// # Method
//
// A signal is a polynomial modulo x^n - 1, and its transform is that
// polynomial's remainders modulo the linear factors. Since
//
//	x^4m - 1 = (x^2m - 1)(x^m + i)(x^m - i)
//
// and the last two remainders of a real polynomial are conjugates, one pass
// folds 4m real values into 2m real and m complex ones. The real part is
// folded again. The complex part is split depth-first by radix-4 butterflies,
// which need one root of unity per block. Everything happens in place, with
// no reordering pass and no step that untangles a half-length transform.
package fft

import (
	"fmt"
	"math/bits"

	"github.com/pgsketch/pgsketch/simd"
)

//go:generate go run -C ../simd/_gen . fft

const maxLen = 1 << 24

// Real transforms real signals of one length. It holds only tables, which all
// instances share, and is safe for concurrent use.
//
// Each method allocates its result if dst is nil, and otherwise allocates
// nothing. dst may be one of the inputs, but must not overlap one in part.
// Other inputs are left intact. A slice whose length is not Len causes a panic.
type Real struct {
	n     int
	roots block
}

// NewReal returns a transform of length n. It panics unless n is a power of
// two from 2 to 2^24.
func NewReal(n int) *Real {
	if n < 2 || n > maxLen || n&(n-1) != 0 {
		panic(fmt.Sprintf("fft: length %d is not a power of two from 2 to %d", n, maxLen))
	}
	return &Real{n: n, roots: sharedRoots(n / 8)}
}

// Len returns the length of the signals and of their spectra.
func (r *Real) Len() int { return r.n }

// Forward returns the spectrum of x, unnormalized, in dst.
func (r *Real) Forward(dst Spectrum, x []float64) Spectrum {
	r.checkLen(x)
	dst = r.destination(dst)
	n := r.n
	if isPowerOfFour(n) {
		fold4(dst, x)
		r.split(band(dst, n/4), 1)
		n /= 2
		x = dst
	}
	for ; n > 2; n /= 4 {
		q := n / 8
		fold8(dst[:n], x[:n])
		r.split(band(dst, 2*q).slice(q, q), 3)
		r.split(band(dst, 2*q).slice(0, q), 2)
		r.split(band(dst, q), 1)
		x = dst
	}
	dst[0], dst[1] = x[0]+x[1], x[0]-x[1]
	return dst
}

// Inverse returns the signal whose spectrum is s, in dst. It is normalized:
// the inverse of Forward(x) is x.
func (r *Real) Inverse(dst []float64, s Spectrum) []float64 {
	r.checkLen(s)
	return r.invert(r.destination(dst), product{b: s})
}

// Correlate returns, in dst, the circular cross-correlation of the signals x
// and y whose spectra are a and b:
//
//	dst[j] = sum over i of x[i] * y[(i+j) mod n]
func (r *Real) Correlate(dst []float64, a, b Spectrum) []float64 {
	r.checkLen(a)
	r.checkLen(b)
	return r.invert(r.destination(dst), product{a, b})
}

// invert retraces Forward's steps from last to first.
func (r *Real) invert(dst []float64, p product) []float64 {
	scale := 1 / float64(r.n)
	sum, alternating := p.real(0)*scale, p.real(1)*scale
	dst[0], dst[1] = sum+alternating, sum-alternating
	// A complex coefficient also stands for its conjugate.
	scale *= 2
	for q := 1; 8*q <= r.n; q *= 4 {
		r.merge(dst, p, span{2 * q, 3 * q, q}, 1)
		r.merge(dst, p, span{4 * q, 6 * q, q}, 2)
		r.merge(dst, p, span{5 * q, 7 * q, q}, 3)
		unfold8(dst[:8*q], scale)
	}
	if q := r.n / 4; isPowerOfFour(r.n) {
		r.merge(dst, p, span{2 * q, 3 * q, q}, 1)
		unfold4(dst, scale)
	}
	return dst
}

// product is the spectrum conj(a) * b, or just b if a is nil. It is evaluated
// a block at a time, so that the inverse finds each block in the cache.
type product struct{ a, b Spectrum }

func (p product) real(i int) float64 {
	if p.a == nil {
		return p.b[i]
	}
	return p.a[i] * p.b[i]
}

func (p product) evaluate(dst block, at span) {
	b := at.of(p.b)
	if p.a == nil {
		copy(dst.re, b.re)
		copy(dst.im, b.im)
		return
	}
	a := at.of(p.a)
	simd.ConjugateMultiply(dst.re, dst.im, a.re, a.im, b.re, b.im)
}

func (r *Real) destination(dst []float64) []float64 {
	if dst == nil {
		return make([]float64, r.n)
	}
	r.checkLen(dst)
	return dst
}

func (r *Real) checkLen(s []float64) {
	if len(s) != r.n {
		panic(fmt.Sprintf("fft: slice of length %d given to a transform of length %d", len(s), r.n))
	}
}

func isPowerOfFour(powerOfTwo int) bool { return bits.TrailingZeros(uint(powerOfTwo))%2 == 0 }

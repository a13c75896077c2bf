package fft

import (
	"math"
	"math/cmplx"
)

// fold4Go reduces src, a real polynomial modulo x^4q - 1, to 2q real values
// modulo x^2q - 1 followed by the block of node 1.
func fold4Go(dst, src []float64) {
	q := len(dst) / 4
	for i := range q {
		dst[i], dst[q+i], dst[2*q+i], dst[3*q+i] = fold(src[i], src[q+i], src[2*q+i], src[3*q+i])
	}
}

// fold8Go folds twice. It also halves the larger block, into nodes 2 and 3,
// so that all three blocks have an eighth of the length.
func fold8Go(dst, src []float64) {
	q := len(dst) / 8
	for i := range q {
		u0, u2, re0, im0 := fold(src[i], src[2*q+i], src[4*q+i], src[6*q+i])
		u1, u3, re1, im1 := fold(src[q+i], src[3*q+i], src[5*q+i], src[7*q+i])
		dst[i], dst[q+i], dst[2*q+i], dst[3*q+i] = fold(u0, u1, u2, u3)
		re1, im1 = (im1+re1)*(math.Sqrt2/2), (im1-re1)*(math.Sqrt2/2)
		dst[4*q+i], dst[5*q+i], dst[6*q+i], dst[7*q+i] = re0+re1, re0-re1, im0+im1, im0-im1
	}
}

func fold(x0, x1, x2, x3 float64) (u0, u1, re, im float64) {
	return x0 + x2, x1 + x3, x0 - x2, x3 - x1
}

// unfold4Go undoes fold4Go in place, scaling the complex part on the way.
func unfold4Go(x []float64, scale float64) {
	q := len(x) / 4
	for i := range q {
		x[i], x[q+i], x[2*q+i], x[3*q+i] = unfold(x[i], x[q+i], x[2*q+i], x[3*q+i], scale)
	}
}

// unfold8Go undoes fold8Go in place, scaling the complex parts on the way.
func unfold8Go(x []float64, scale float64) {
	q := len(x) / 8
	for i := range q {
		u0, u1, u2, u3 := unfold(x[i], x[q+i], x[2*q+i], x[3*q+i], scale)
		re0, re1 := x[4*q+i]+x[5*q+i], x[4*q+i]-x[5*q+i]
		im0, im1 := x[6*q+i]+x[7*q+i], x[6*q+i]-x[7*q+i]
		x[i], x[2*q+i], x[4*q+i], x[6*q+i] = unfold(u0, u2, re0, im0, scale)
		x[q+i], x[3*q+i], x[5*q+i], x[7*q+i] = unfold(u1, u3, re1-im1, re1+im1, scale*(math.Sqrt2/2))
	}
}

func unfold(u0, u1, re, im, scale float64) (x0, x1, x2, x3 float64) {
	return u0 + scale*re, u1 - scale*im, u0 - scale*re, u1 + scale*im
}

// split4Go takes a radix-4 step in each run of 4q values, one run per root.
func split4Go(b block, q int, roots block) {
	for run := range roots.re {
		w := roots.at(run)
		w2, w3 := w*w, w*w*w
		for i := 4 * q * run; i < 4*q*run+q; i++ {
			x0, x1, x2, x3 := b.at(i), b.at(q+i)*w, b.at(2*q+i)*w2, b.at(3*q+i)*w3
			b.set(i, (x0+x2)+(x1+x3))
			b.set(q+i, (x0+x2)-(x1+x3))
			b.set(2*q+i, (x0-x2)-timesI(x1-x3))
			b.set(3*q+i, (x0-x2)+timesI(x1-x3))
		}
	}
}

// merge4Go undoes split4Go, times four.
func merge4Go(b block, q int, roots block) {
	for run := range roots.re {
		w := cmplx.Conj(roots.at(run))
		w2, w3 := w*w, w*w*w
		for i := 4 * q * run; i < 4*q*run+q; i++ {
			y0, y1, y2, y3 := b.at(i), b.at(q+i), b.at(2*q+i), b.at(3*q+i)
			b.set(i, (y0+y1)+(y2+y3))
			b.set(q+i, ((y0-y1)+timesI(y2-y3))*w)
			b.set(2*q+i, ((y0+y1)-(y2+y3))*w2)
			b.set(3*q+i, ((y0-y1)-timesI(y2-y3))*w3)
		}
	}
}

func timesI(z complex128) complex128 { return complex(-imag(z), real(z)) }

// splitLeavesGo takes the last two steps. The assembly must transpose a leaf
// between them and saves transposing it back, so its twin transposes too.
func splitLeavesGo(b, roots, childRoots block) {
	split4Go(b, 4, roots)
	split4Go(b, 1, childRoots)
	transposeLeaves(b.re)
	transposeLeaves(b.im)
}

// mergeLeavesGo undoes splitLeavesGo, times sixteen.
func mergeLeavesGo(b, roots, childRoots block) {
	transposeLeaves(b.re)
	transposeLeaves(b.im)
	merge4Go(b, 1, childRoots)
	merge4Go(b, 4, roots)
}

func transposeLeaves(x []float64) {
	for ; len(x) >= leafLen; x = x[leafLen:] {
		x[1], x[2], x[3], x[4], x[8], x[12] = x[4], x[8], x[12], x[1], x[2], x[3]
		x[6], x[7], x[11], x[9], x[13], x[14] = x[9], x[13], x[14], x[6], x[7], x[11]
	}
}

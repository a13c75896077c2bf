package fft

import "math"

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
	for run, rootRe := range roots.re {
		w := complex(rootRe, roots.im[run])
		w2, w3 := w*w, w*w*w
		re0, re1, re2, re3 := quarters(b.re[4*q*run:], q)
		im0, im1, im2, im3 := quarters(b.im[4*q*run:], q)
		for i := range re0 {
			x0, x2 := complex(re0[i], im0[i]), complex(re2[i], im2[i])*w2
			x1, x3 := complex(re1[i], im1[i])*w, complex(re3[i], im3[i])*w3
			re0[i], im0[i] = parts((x0 + x2) + (x1 + x3))
			re1[i], im1[i] = parts((x0 + x2) - (x1 + x3))
			re2[i], im2[i] = parts((x0 - x2) - timesI(x1-x3))
			re3[i], im3[i] = parts((x0 - x2) + timesI(x1-x3))
		}
	}
}

// merge4Go undoes split4Go, times four.
func merge4Go(b block, q int, roots block) {
	for run, rootRe := range roots.re {
		w := complex(rootRe, -roots.im[run])
		w2, w3 := w*w, w*w*w
		re0, re1, re2, re3 := quarters(b.re[4*q*run:], q)
		im0, im1, im2, im3 := quarters(b.im[4*q*run:], q)
		for i := range re0 {
			y0, y1 := complex(re0[i], im0[i]), complex(re1[i], im1[i])
			y2, y3 := complex(re2[i], im2[i]), complex(re3[i], im3[i])
			re0[i], im0[i] = parts((y0 + y1) + (y2 + y3))
			re1[i], im1[i] = parts(((y0 - y1) + timesI(y2-y3)) * w)
			re2[i], im2[i] = parts(((y0 + y1) - (y2 + y3)) * w2)
			re3[i], im3[i] = parts(((y0 - y1) - timesI(y2-y3)) * w3)
		}
	}
}

// quarters gives slices of provably equal length, which need no bounds checks.
func quarters(x []float64, q int) (x0, x1, x2, x3 []float64) {
	return x[:q], x[q:][:q], x[2*q:][:q], x[3*q:][:q]
}

func parts(z complex128) (re, im float64) { return real(z), imag(z) }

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

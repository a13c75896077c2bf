package simd

// Hadamard sets dst[i] = a[i] * b[i]. dst may be a or b.
func Hadamard(dst, a, b []float64) {
	mustMatch(len(a) == len(dst) && len(b) == len(dst))
	hadamardGo(dst, a, b)
}

func hadamardGo(dst, a, b []float64) {
	for i := range dst {
		dst[i] = a[i] * b[i]
	}
}

// Dot returns the sum of a[i] * b[i].
func Dot(a, b []float64) float64 {
	mustMatch(len(a) == len(b))
	return dotGo(a, b)
}

func dotGo(a, b []float64) (sum float64) {
	for i, x := range a {
		sum += x * b[i]
	}
	return sum
}

// Sum returns the sum of a.
func Sum(a []float64) float64 {
	return sumGo(a)
}

func sumGo(a []float64) (sum float64) {
	for _, x := range a {
		sum += x
	}
	return sum
}

// ConjugateMultiply sets dst[i] = conj(a[i]) * b[i] for complex vectors held
// as separate real and imaginary parts. dst may be a or b.
func ConjugateMultiply(dstRe, dstIm, aRe, aIm, bRe, bIm []float64) {
	n := len(dstRe)
	mustMatch(len(dstIm) == n && len(aRe) == n && len(aIm) == n && len(bRe) == n && len(bIm) == n)
	conjugateMultiplyGo(dstRe, dstIm, aRe, aIm, bRe, bIm)
}

func conjugateMultiplyGo(dstRe, dstIm, aRe, aIm, bRe, bIm []float64) {
	for i := range dstRe {
		dstRe[i], dstIm[i] = aRe[i]*bRe[i]+aIm[i]*bIm[i], aRe[i]*bIm[i]-aIm[i]*bRe[i]
	}
}

// Widen sets dst[i] = float64(src[i]).
func Widen(dst []float64, src []int32) {
	mustMatch(len(dst) == len(src))
	widenGo(dst, src)
}

func widenGo(dst []float64, src []int32) {
	for i, x := range src {
		dst[i] = float64(x)
	}
}

// AddWidened adds float64(src[i]) to dst[i].
func AddWidened(dst []float64, src []int32) {
	mustMatch(len(dst) == len(src))
	addWidenedGo(dst, src)
}

func addWidenedGo(dst []float64, src []int32) {
	for i, x := range src {
		dst[i] += float64(x)
	}
}

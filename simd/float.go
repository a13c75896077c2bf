package simd

// Hadamard sets dst[i] = a[i] * b[i]. dst may be a or b.
func Hadamard(dst, a, b []float64) {
	mustMatch(len(a) == len(dst) && len(b) == len(dst))
	n := whole(len(dst), 8)
	hadamard(dst[:n], a, b)
	hadamardGo(dst[n:], a[n:], b[n:])
}

func hadamardGo(dst, a, b []float64) {
	for i := range dst {
		dst[i] = a[i] * b[i]
	}
}

// Dot returns the sum of a[i] * b[i].
func Dot(a, b []float64) float64 {
	mustMatch(len(a) == len(b))
	n := whole(len(a), 32)
	return dot(a[:n], b) + dotGo(a[n:], b[n:])
}

func dotGo(a, b []float64) (sum float64) {
	for i, x := range a {
		sum += x * b[i]
	}
	return sum
}

// Sum returns the sum of a.
func Sum(a []float64) float64 {
	n := whole(len(a), 32)
	return sum(a[:n]) + sumGo(a[n:])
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
	n = whole(n, 8)
	conjugateMultiply(dstRe[:n], dstIm, aRe, aIm, bRe, bIm)
	conjugateMultiplyGo(dstRe[n:], dstIm[n:], aRe[n:], aIm[n:], bRe[n:], bIm[n:])
}

func conjugateMultiplyGo(dstRe, dstIm, aRe, aIm, bRe, bIm []float64) {
	for i := range dstRe {
		dstRe[i], dstIm[i] = aRe[i]*bRe[i]+aIm[i]*bIm[i], aRe[i]*bIm[i]-aIm[i]*bRe[i]
	}
}

// Widen sets dst[i] = float64(src[i]).
func Widen(dst []float64, src []int32) {
	mustMatch(len(dst) == len(src))
	n := whole(len(dst), 8)
	widen(dst[:n], src[:n])
	widenGo(dst[n:], src[n:])
}

func widenGo(dst []float64, src []int32) {
	for i, x := range src {
		dst[i] = float64(x)
	}
}

// AddWidened adds float64(src[i]) to dst[i].
func AddWidened(dst []float64, src []int32) {
	mustMatch(len(dst) == len(src))
	n := whole(len(dst), 8)
	addWidened(dst[:n], src[:n])
	addWidenedGo(dst[n:], src[n:])
}

func addWidenedGo(dst []float64, src []int32) {
	for i, x := range src {
		dst[i] += float64(x)
	}
}

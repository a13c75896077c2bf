//go:build fftw

// Command fftw times package fft against FFTW and gonum, at each instruction
// set that the processor has. It needs a C compiler and libfftw3-dev:
//
//	go run -tags fftw ./benchmarks/fftw
package main

import (
	"flag"
	"fmt"
	"log"
	"math"
	"math/cmplx"
	"math/rand/v2"

	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/floats"

	"github.com/pgsketch/pgsketch/fft"
	"github.com/pgsketch/pgsketch/internal/base/isa"
	"github.com/pgsketch/pgsketch/internal/base/isa/isatest"
)

func main() {
	log.SetFlags(0)
	from := flag.Int("from", 12, "log2 of the shortest length")
	to := flag.Int("to", 20, "log2 of the longest length")
	turns := flag.Int("turns", 20, "timings to take the best of")
	flag.Parse()
	if *from < 1 || *from > *to || *to > 24 || *turns < 1 {
		log.Fatal("need 1 <= -from <= -to <= 24 and -turns >= 1")
	}
	fmt.Printf("%s, FFTW_MEASURE. Times in µs; a ratio below 1 means that package fft is faster.\n", fftwVersion())
	fmt.Println("length  kernels    forward  /FFTW    correlate  /FFTW  /gonum")
	for exponent := *from; exponent <= *to; exponent++ {
		if err := compare(exponent, *turns); err != nil {
			log.Fatal(err)
		}
	}
}

// compare times one transform, and a whole cross-correlation from signals to
// result, in which the order of the spectra makes no difference.
func compare(exponent, turns int) error {
	n, rng := 1<<exponent, rand.New(rand.NewPCG(1, 2))
	x, y, result := make([]float64, n), make([]float64, n), make([]float64, n)
	for i := range x {
		x[i], y[i] = rng.NormFloat64(), rng.NormFloat64()
	}
	ours, a, b := fft.NewReal(n), make(fft.Spectrum, n), make(fft.Spectrum, n)
	gonum, gonumResult := gonumCorrelation(x, y)
	fftw := newReference(x, y)
	defer fftw.close()
	for level := range isa.Each() {
		forward := isatest.BestTimes(turns, func() { ours.Forward(a, x) }, fftw.transform)
		correlate := isatest.BestTimes(turns,
			func() { ours.Correlate(result, ours.Forward(a, x), ours.Forward(b, y)) }, fftw.correlate, gonum)
		for rival, theirs := range map[string][]float64{"FFTW": fftw.floats(fftw.result), "gonum": gonumResult} {
			if !floats.EqualApprox(result, theirs, 1e-12*math.Sqrt(float64(n))) {
				return fmt.Errorf("length 2^%d, %s: the correlation differs from %s's", exponent, level, rival)
			}
		}
		fmt.Printf("2^%-5d %-7s %10.1f %6.2f %12.1f %6.2f %7.3f\n", exponent, level,
			forward[0]/1e3, forward[0]/forward[1], correlate[0]/1e3, correlate[0]/correlate[1], correlate[0]/correlate[2])
	}
	return nil
}

// gonumCorrelation returns a function that correlates x and y into result.
func gonumCorrelation(x, y []float64) (run func(), result []float64) {
	n := len(x)
	transform, a, b := fourier.NewFFT(n), make([]complex128, n/2+1), make([]complex128, n/2+1)
	result = make([]float64, n)
	scale := complex(1/float64(n), 0)
	return func() {
		transform.Coefficients(a, x)
		transform.Coefficients(b, y)
		for i := range a {
			a[i] = cmplx.Conj(a[i]) * b[i] * scale
		}
		transform.Sequence(result, a)
	}, result
}

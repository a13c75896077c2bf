package fft

import (
	"fmt"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/floats"

	"github.com/pgsketch/pgsketch/internal/base/isa/isatest"
)

// tolerance bounds an element's error, relative to the elements' typical size.
const tolerance = 2e-14

func noise(n int, seed uint64) []float64 {
	rng := rand.New(rand.NewPCG(seed, uint64(n)))
	x := make([]float64, n)
	for i := range x {
		x[i] = rng.NormFloat64()
	}
	return x
}

func eachLength(t *testing.T, longest int, f func(t *testing.T, r *Real, n int)) {
	isatest.Run(t, func(t *testing.T) {
		for n := 2; n <= longest; n *= 2 {
			t.Run(fmt.Sprint(n), func(t *testing.T) { f(t, NewReal(n), n) })
		}
	})
}

func assertClose(t *testing.T, got, want []float64, size float64) {
	t.Helper()
	for i := range want {
		if !(math.Abs(got[i]-want[i]) <= tolerance*size) {
			t.Fatalf("element %d is %v, want %v", i, got[i], want[i])
		}
	}
}

func TestForwardMatchesGonum(t *testing.T) {
	eachLength(t, 1<<17, func(t *testing.T, r *Real, n int) {
		x := isatest.Guard(t, noise(n, 1))
		s := r.Forward(isatest.Guard(t, noise(n, 2)), x)
		if !slices.Equal(x, noise(n, 1)) {
			t.Error("the input changed")
		}
		for k, want := range fourier.NewFFT(n).Coefficients(nil, x) {
			got, mirrored := r.Coefficient(s, k), r.Coefficient(s, (n-k)%n)
			if !(cmplx.Abs(got-want) <= tolerance*math.Sqrt(float64(n))) || mirrored != cmplx.Conj(got) {
				t.Fatalf("coefficient %d is %v and its mirror %v, want %v", k, got, mirrored, want)
			}
		}
	})
}

func TestInverseUndoesForward(t *testing.T) {
	eachLength(t, 1<<19, func(t *testing.T, r *Real, n int) {
		x := noise(n, 1)
		s := isatest.Guard(t, []float64(r.Forward(nil, x)))
		before := slices.Clone(s)
		assertClose(t, r.Inverse(isatest.Guard(t, make([]float64, n)), s), x, 1)
		if !slices.Equal(s, before) {
			t.Error("the spectrum changed")
		}
	})
}

func TestCorrelateMatchesDefinition(t *testing.T) {
	eachLength(t, 1<<14, func(t *testing.T, r *Real, n int) {
		x, y := noise(n, 1), noise(n, 2)
		want := make([]float64, n)
		for j := range want {
			want[j] = floats.Dot(x[:n-j], y[j:]) + floats.Dot(x[n-j:], y[:j])
		}
		a, b := r.Forward(nil, x), r.Forward(nil, y)
		got := r.Correlate(isatest.Guard(t, noise(n, 3)), a, b)
		assertClose(t, got, want, 2*math.Sqrt(float64(n)))
		if !slices.Equal(a, r.Forward(nil, x)) || !slices.Equal(b, r.Forward(nil, y)) {
			t.Error("a spectrum changed")
		}
	})
}

func TestLongestLength(t *testing.T) {
	const at, shift = 12345, 7654321
	r := NewReal(maxLen)
	x, y := make([]float64, maxLen), make([]float64, maxLen)
	x[at], y[at+shift] = 2, 3
	got := r.Correlate(x, r.Forward(x, x), r.Forward(y, y))
	clear(y)
	y[shift] = 6
	assertClose(t, got, y, 1)
}

func TestInPlace(t *testing.T) {
	eachLength(t, 1<<15, func(t *testing.T, r *Real, n int) {
		a, b := r.Forward(nil, noise(n, 1)), r.Forward(nil, noise(n, 2))
		x := noise(n, 1)
		assertClose(t, r.Forward(x, x), a, 0)
		assertClose(t, r.Inverse(x, x), r.Inverse(nil, a), 0)
		want := r.Correlate(nil, a, b)
		copy(x, a)
		assertClose(t, r.Correlate(x, x, b), want, 0)
		assertClose(t, r.Correlate(b, a, b), want, 0)
	})
}

func TestNoAllocations(t *testing.T) {
	eachLength(t, 1<<14, func(t *testing.T, r *Real, n int) {
		x, s := noise(n, 1), make(Spectrum, n)
		allocations := testing.AllocsPerRun(2, func() {
			r.Forward(s, x)
			r.Correlate(x, s, s)
			r.Inverse(x, s)
		})
		if allocations != 0 {
			t.Errorf("%v allocations", allocations)
		}
	})
}

func TestConcurrentUse(t *testing.T) {
	shared, x := NewReal(1<<10), noise(1<<10, 1)
	want := shared.Forward(nil, x)
	var wg sync.WaitGroup
	for i := range 8 {
		wg.Go(func() {
			NewReal(1 << (12 + i))
			if !slices.Equal(shared.Forward(nil, x), want) {
				t.Error("the spectrum differs")
			}
		})
	}
	wg.Wait()
}

func TestMistakesPanic(t *testing.T) {
	r, good, short := NewReal(8), make([]float64, 8), make([]float64, 7)
	for name, f := range map[string]func(){
		"length 0":           func() { NewReal(0) },
		"length 1":           func() { NewReal(1) },
		"length 12":          func() { NewReal(12) },
		"too long":           func() { NewReal(2 * maxLen) },
		"short signal":       func() { r.Forward(nil, short) },
		"short destination":  func() { r.Forward(short, good) },
		"short spectrum":     func() { r.Inverse(nil, short) },
		"nil first spectrum": func() { r.Correlate(nil, nil, good) },
		"negative frequency": func() { r.Coefficient(good, -1) },
		"frequency n":        func() { r.Coefficient(good, 8) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if message, _ := recover().(string); !strings.HasPrefix(message, "fft: ") {
					t.Errorf("panic message is %q", message)
				}
			}()
			f()
		})
	}
}

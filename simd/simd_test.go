package simd

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/murmur3"

	"github.com/pgsketch/pgsketch/internal/base/isa/isatest"
)

// eachLength runs f at every level, for lengths on all sides of every vector.
func eachLength(t *testing.T, f func(t *testing.T, rng *rand.Rand, n int)) {
	isatest.Run(t, func(t *testing.T) {
		rng := rand.New(rand.NewPCG(1, 2))
		for n := range 200 {
			f(t, rng, n)
		}
		f(t, rng, 4099)
	})
}

func fill[T isatest.Number](n int, next func() T) []T {
	v := make([]T, n)
	for i := range v {
		v[i] = next()
	}
	return v
}

// random returns n guarded integers that use all their bits.
func random[T isatest.Number](t *testing.T, rng *rand.Rand, n int) []T {
	return isatest.Guard(t, fill(n, func() T { return T(rng.Uint64()) }))
}

// exact returns n guarded floats whose sums of products need no rounding, so
// that every order of evaluation must give the same result.
func exact(t *testing.T, rng *rand.Rand, n int) []float64 {
	return isatest.Guard(t, fill(n, func() float64 { return float64(rng.IntN(1<<20)-1<<19) / 64 }))
}

func assertEqual[T comparable](t *testing.T, got, want []T) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("length is %d, want %d", len(got), len(want))
	}
	for i := range want {
		if got[i] != want[i] {
			t.Fatalf("element %d of %d is %v, want %v", i, len(want), got[i], want[i])
		}
	}
}

func TestHadamard(t *testing.T) {
	eachLength(t, func(t *testing.T, rng *rand.Rand, n int) {
		a, b, got, want := exact(t, rng, n), exact(t, rng, n), exact(t, rng, n), make([]float64, n)
		hadamardGo(want, a, b)
		Hadamard(got, a, b)
		assertEqual(t, got, want)
		Hadamard(a, a, b)
		assertEqual(t, a, want)
	})
}

func TestDotAndSum(t *testing.T) {
	eachLength(t, func(t *testing.T, rng *rand.Rand, n int) {
		a, b := exact(t, rng, n), exact(t, rng, n)
		assertEqual(t, []float64{Dot(a, b), Sum(a)}, []float64{dotGo(a, b), sumGo(a)})
	})
}

func TestConjugateMultiply(t *testing.T) {
	eachLength(t, func(t *testing.T, rng *rand.Rand, n int) {
		aRe, aIm, bRe, bIm := exact(t, rng, n), exact(t, rng, n), exact(t, rng, n), exact(t, rng, n)
		wantRe, wantIm := make([]float64, n), make([]float64, n)
		for i := range n {
			z := complex(aRe[i], -aIm[i]) * complex(bRe[i], bIm[i])
			wantRe[i], wantIm[i] = real(z), imag(z)
		}
		for _, dst := range [][2][]float64{{exact(t, rng, n), exact(t, rng, n)}, {aRe, aIm}} {
			ConjugateMultiply(dst[0], dst[1], aRe, aIm, bRe, bIm)
			assertEqual(t, dst[0], wantRe)
			assertEqual(t, dst[1], wantIm)
		}
	})
}

func TestWiden(t *testing.T) {
	eachLength(t, func(t *testing.T, rng *rand.Rand, n int) {
		got, want, src := exact(t, rng, n), make([]float64, n), random[int32](t, rng, n)
		Widen(got, src)
		widenGo(want, src)
		assertEqual(t, got, want)
		src = random[int32](t, rng, n)
		AddWidened(got, src)
		addWidenedGo(want, src)
		assertEqual(t, got, want)
	})
}

func TestRange(t *testing.T) {
	t.Run("int8", func(t *testing.T) { testRange(t, RangeInt8, math.MaxInt8) })
	t.Run("int16", func(t *testing.T) { testRange(t, RangeInt16, math.MaxInt16) })
	t.Run("int32", func(t *testing.T) { testRange(t, RangeInt32, math.MaxInt32) })
	t.Run("int64", func(t *testing.T) { testRange(t, RangeInt64, math.MaxInt64) })
}

func testRange[T int8 | int16 | int32 | int64](t *testing.T, filter func([]uint64, []T, T, T), largest T) {
	eachLength(t, func(t *testing.T, rng *rand.Rand, n int) {
		other := T(rng.Uint64())
		edges := []T{-largest - 1, -largest, -1, 0, 1, other - 1, other, other + 1, largest - 1, largest}
		edge := func() T { return edges[rng.IntN(len(edges))] }
		v := isatest.Guard(t, fill(n, edge))
		for range 10 {
			lo, hi := edge(), edge()
			// The spare word must survive.
			got := random[uint64](t, rng, (n+63)/64+1)
			want := append(make([]uint64, (n+63)/64), got[len(got)-1])
			for i, x := range v {
				if lo <= x && x <= hi {
					want[i/64] |= 1 << (i % 64)
				}
			}
			filter(got, v, lo, hi)
			assertEqual(t, got, want)
		}
	})
}

func TestPositions(t *testing.T) {
	eachLength(t, func(t *testing.T, rng *rand.Rand, n int) {
		bitmap, want := make([]uint64, n), []uint32{}
		for w := range bitmap {
			// Every count from 0 to 64 occurs, and some bitmaps are full.
			count := 64
			if n%10 != 1 {
				count = rng.IntN(65)
			}
			for _, bit := range slices.Sorted(slices.Values(rng.Perm(64)[:count])) {
				bitmap[w] |= 1 << bit
				want = append(want, uint32(64*w+bit))
			}
		}
		assertEqual(t, Positions(random[uint32](t, rng, 64*n)[:0], isatest.Guard(t, bitmap)), want)
	})
}

func TestIndex(t *testing.T) {
	t.Run("uint32", func(t *testing.T) { testIndex(t, IndexUint32) })
	t.Run("uint64", func(t *testing.T) { testIndex(t, IndexUint64) })
}

func testIndex[T uint32 | uint64](t *testing.T, index func([]T, T) int) {
	eachLength(t, func(t *testing.T, rng *rand.Rand, n int) {
		// Values repeat, and some differ only in their top bit.
		top := ^(^T(0) >> 1)
		v := isatest.Guard(t, fill(n, func() T { return T(rng.IntN(n)) + top*T(rng.IntN(2)) }))
		for _, x := range append(v, isatest.Sentinel, ^T(0), 0) {
			if got, want := index(v, x), slices.Index(v, x); got != want {
				t.Fatalf("index of %d among %d values is %d, want %d", x, n, got, want)
			}
		}
	})
}

func TestMixIsMurmurFinalizer(t *testing.T) {
	// With no input, MurmurHash3 x64-128 finalizes two and three times its seed.
	for seed := range uint64(100) {
		got, _ := murmur3.SeedSum128(seed, seed, nil)
		if want := Mix(2*seed) + Mix(3*seed); got != want {
			t.Fatalf("seed %d: murmur3 gives %#x and Mix %#x", seed, got, want)
		}
	}
}

func TestHashKeys(t *testing.T) {
	eachLength(t, func(t *testing.T, rng *rand.Rand, n int) {
		top := func() uint64 { return 1 << (32 + rng.IntN(32)) }
		got := random[uint32](t, rng, n)
		want := slices.Clone(got)
		one := top()
		for _, signMask := range []uint64{0, one, one | top(), 1<<63 | 1<<32, 7 << 40, 1} {
			keys, seed := random[uint64](t, rng, n), rng.Uint64()
			HashKeys(got, keys, seed, signMask)
			hashKeysGo(want, keys, seed, signMask)
			assertEqual(t, got, want)
		}
	})
}

func TestAddSigned(t *testing.T) {
	eachLength(t, func(t *testing.T, rng *rand.Rand, n int) {
		for _, delta := range []int32{1, -1, 0, math.MinInt32, rng.Int32()} {
			// In a narrow row, many codes of one batch share a counter.
			got, codes := random[int32](t, rng, 1<<rng.IntN(12)), random[uint32](t, rng, n)
			want := slices.Clone(got)
			for _, code := range codes {
				want[code%uint32(len(want))] += delta * (1 - 2*int32(code>>31))
			}
			AddSigned(got, codes, delta)
			assertEqual(t, got, want)
		}
	})
}

func TestStackBuffersDoNotEscape(t *testing.T) {
	isatest.Run(t, func(t *testing.T) {
		allocations := testing.AllocsPerRun(10, func() {
			var (
				floats   [64]float64
				counters [64]int32
				codes    [64]uint32
				keys     [64]uint64
			)
			HashKeys(codes[:], keys[:], 1, 1<<63)
			AddSigned(counters[:], codes[:], 1)
			Widen(floats[:], counters[:])
			Hadamard(floats[:], floats[:], floats[:])
			Dot(floats[:], floats[:])
			RangeInt32(keys[:], counters[:], 0, 1)
			IndexUint32(Positions(codes[:0], keys[:1]), 3)
		})
		if allocations != 0 {
			t.Errorf("%v allocations", allocations)
		}
	})
}

func TestMistakesPanic(t *testing.T) {
	long, short := make([]float64, 64), make([]float64, 63, 64)
	for name, f := range map[string]func(){
		"Hadamard":          func() { Hadamard(long, long, short) },
		"Dot":               func() { Dot(long, short) },
		"ConjugateMultiply": func() { ConjugateMultiply(long, short, long, long, long, long) },
		"Widen":             func() { Widen(long, nil) },
		"AddWidened":        func() { AddWidened(long, nil) },
		"RangeInt8":         func() { RangeInt8(make([]uint64, 1, 2), make([]int8, 65), 0, 0) },
		"Positions":         func() { Positions(make([]uint32, 63), []uint64{1}) },
		"HashKeys":          func() { HashKeys(make([]uint32, 16), nil, 0, 0) },
		"no counters":       func() { AddSigned(nil, make([]uint32, 16), 1) },
		"three counters":    func() { AddSigned(make([]int32, 3), nil, 1) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if message, _ := recover().(string); !strings.HasPrefix(message, "simd: ") {
					t.Errorf("panic message is %q", message)
				}
			}()
			f()
		})
	}
}

package simd

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"testing"

	"github.com/pgsketch/pgsketch/internal/base/isa"
	"github.com/pgsketch/pgsketch/internal/base/isa/isatest"
)

// versus reports, at each level, f's time per item and how many times faster
// it is than the baseline, which runs without assembly.
func versus(b *testing.B, name string, items int, baseline, f func()) {
	for level := range isa.Each() {
		if level == isa.Go {
			continue
		}
		b.Run(name+"/"+level.String(), func(b *testing.B) {
			best := isatest.BestTimes(50, func() {
				isa.Active = isa.Go
				baseline()
				isa.Active = level
			}, f)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(best[1]/float64(items), "ns/item")
			b.ReportMetric(best[0]/best[1], "speedup")
		})
	}
}

func BenchmarkKernels(b *testing.B) {
	const width, rows = 1 << 14, 1 << 20
	rng := rand.New(rand.NewPCG(1, 2))
	twin := func(name string, items int, f func()) { versus(b, name, items, f, f) }
	x, y, z := fill(width, rng.Float64), fill(width, rng.Float64), make([]float64, width)
	column, bitmap, found := fill(rows, rng.Int32), make([]uint64, rows/64), make([]uint32, rows)
	twin("Hadamard", width, func() { Hadamard(z, x, y) })
	twin("Dot", width, func() { Dot(x, y) })
	twin("AddWidened", width, func() { AddWidened(z, column[:width]) })
	twin("RangeInt32", rows, func() { RangeInt32(bitmap, column, 1<<20, 1<<30) })
	for _, percent := range []int32{1, 10, 90} {
		// The branch predictor would learn a single bitmap by heart.
		bitmaps := make([][]uint64, 16)
		for i := range bitmaps {
			bitmaps[i] = make([]uint64, rows/64)
			RangeInt32(bitmaps[i], fill(rows, rng.Int32), 0, 1<<31/100*percent)
		}
		twin(fmt.Sprintf("Positions/%d%%", percent), len(bitmaps)*rows, func() {
			for _, bitmap := range bitmaps {
				Positions(found, bitmap)
			}
		})
	}
	for _, n := range []int{4, 8, 16, 32} {
		bucket := fill(n, rng.Uint64)
		probes := fill(1<<16, func() uint64 { return bucket[rng.IntN(n)] + uint64(rng.IntN(2)) })
		twin(fmt.Sprint("IndexUint64/", n), len(probes), func() {
			for _, probe := range probes {
				IndexUint64(bucket, probe)
			}
		})
	}
}

// BenchmarkUpdate adds distinct keys to a count sketch of depth 5, in batches
// and one at a time. The second has no branch on the sign, which would slow it.
func BenchmarkUpdate(b *testing.B) {
	const depth, signMask = 5, 3 << 62
	rng := rand.New(rand.NewPCG(1, 2))
	keys, seeds := fill(1<<16, rng.Uint64), fill(depth, rng.Uint64)
	for _, width := range []int{1 << 12, 1 << 14, 1 << 16} {
		counters := make([]int32, depth*width)
		oneByOne := func() {
			for _, key := range keys {
				for row, seed := range seeds {
					h := Mix(key ^ seed)
					counters[row*width+int(h)&(width-1)] += 1 - 2*int32(bits.OnesCount64(h&signMask)&1)
				}
			}
		}
		for _, batch := range []int{256, 1024} {
			codes := make([]uint32, batch)
			versus(b, fmt.Sprintf("width=%d/batch=%d", width, batch), len(keys), oneByOne, func() {
				for from := 0; from < len(keys); from += batch {
					for row, seed := range seeds {
						clear(codes)
						HashKeys(codes, keys[from:from+batch], seed, signMask)
						AddSigned(counters[row*width:][:width], codes, 1)
					}
				}
			})
		}
	}
}

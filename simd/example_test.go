package simd_test

import (
	"fmt"

	"github.com/pgsketch/pgsketch/simd"
)

// Filter a column and list the rows that pass.
func ExamplePositions() {
	scores := []int32{4, 25, -3, 10, 11, 20}
	bitmap := make([]uint64, (len(scores)+63)/64)
	simd.RangeInt32(bitmap, scores, 10, 20)
	fmt.Println(simd.Positions(make([]uint32, 64*len(bitmap)), bitmap))
	// Output: [3 4 5]
}

// Add a batch of keys to one row of a count sketch. The row's dot product with
// itself estimates the size of the self-join, 3² + 2² + 1².
func ExampleHashKeys() {
	const width, seed, signMask = 1024, 42, 1 << 63
	keys := []uint64{7, 7, 7, 8, 8, 9}
	codes, counters := make([]uint32, len(keys)), make([]int32, width)
	simd.HashKeys(codes, keys, seed, signMask)
	simd.AddSigned(counters, codes, 1)

	row := make([]float64, width)
	simd.Widen(row, counters)
	fmt.Println(simd.Dot(row, row))
	// Output: 14
}

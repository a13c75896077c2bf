package fft_test

import (
	"fmt"
	"slices"

	"github.com/pgsketch/pgsketch/fft"
)

// Find how far one signal is shifted from another.
func ExampleReal_Correlate() {
	x := []float64{1, 2, 3, 0, 0, 0, 0, 0}
	y := []float64{0, 0, 0, 0, 0, 1, 2, 3}
	r := fft.NewReal(len(x))
	c := r.Correlate(nil, r.Forward(nil, x), r.Forward(nil, y))
	peak := slices.Max(c)
	fmt.Printf("%.0f at a shift of %d\n", peak, slices.Index(c, peak))
	// Output: 14 at a shift of 5
}

func ExampleReal_Coefficient() {
	r := fft.NewReal(4)
	s := r.Forward(nil, []float64{1, 2, 3, 4})
	for k := range r.Len() {
		fmt.Println(r.Coefficient(s, k))
	}
	// Output:
	// (10+0i)
	// (-2+2i)
	// (-2+0i)
	// (-2-2i)
}

package countmin_test

import (
	"fmt"

	"github.com/pgsketch/pgsketch/countmin"
)

func ExampleSketch() {
	s := countmin.New(4, 1024, 1)
	s.Add(7, 5)
	s.Add(7, -2)
	fmt.Println(s.Estimate(7))
	// Output: 3
}

func ExampleRanges() {
	prices := countmin.NewRanges(4096, 1)
	for price := range uint64(100) {
		prices.Add(price+1, 1)
	}
	fmt.Println(prices.Count(18, 38))
	fmt.Println(prices.Quantile(0.9))
	// Output:
	// 21
	// 90 true
}

package wavingsketch_test

import (
	"fmt"

	"github.com/pgsketch/pgsketch/wavingsketch"
)

func Example() {
	s := wavingsketch.New(16<<10, 1)
	for key := range uint64(10_000) {
		s.Add(42, 1)
		s.Add(1000+key, 1)
	}
	fmt.Println(s.Top(1), s.Estimate(42))
	// Output: [{42 10000}] 10000
}

func ExampleHeavyChanges() {
	monday, tuesday := wavingsketch.New(4096, 1), wavingsketch.New(4096, 1)
	monday.Add(1, 500)
	monday.Add(2, 90)
	tuesday.Add(1, 510)
	tuesday.Add(3, 40)
	fmt.Println(wavingsketch.HeavyChanges([]*wavingsketch.Sketch{monday}, []*wavingsketch.Sketch{tuesday}, 2))
	// Output: [{2 -90} {3 40}]
}

func ExampleSpreaders() {
	s := wavingsketch.NewSpreaders(16<<10, 1)
	for i := range uint64(100) {
		s.Add(1, i%2)
		s.Add(2, i%30)
	}
	fmt.Println(s.Counts().Top(2))
	// Output: [{2 30} {1 2}]
}

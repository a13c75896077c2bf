package skimsketch_test

import (
	"fmt"

	"github.com/pgsketch/pgsketch/skimsketch"
)

func ExampleSketch_Top() {
	s := skimsketch.New(5, 1024, 64, 1)
	s.Add(1<<60, 1_000_000)
	s.Add(123456789, 70)
	s.Add(1<<60, -1_000_000)
	fmt.Println(s.Top(3))
	// Output: [{123456789 70}]
}

// SELECT sum(amount) FROM visits JOIN payments USING (customer)
func ExampleSketch_InnerProduct_sum() {
	visits, amounts := skimsketch.New(5, 1024, 32, 1), skimsketch.New(5, 1024, 32, 1)
	visits.Add(7, 3)
	visits.Add(8, 1)
	amounts.Add(7, 250)
	amounts.Add(8, -40)
	amounts.Add(9, 999)
	fmt.Println(visits.InnerProduct(amounts))
	// Output: 710 <nil>
}

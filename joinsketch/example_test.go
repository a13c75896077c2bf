package joinsketch_test

import (
	"fmt"

	"github.com/pgsketch/pgsketch/joinsketch"
)

func Example() {
	orders, visits := joinsketch.New(64<<10, 1), joinsketch.New(64<<10, 1)
	orders.Add(7, 300)
	orders.Add(8, 20)
	orders.Add(7, -100)
	visits.Add(7, 5)
	visits.Add(9, 40)

	rows, err := orders.InnerProduct(visits)
	fmt.Println(rows, err)
	fmt.Println(orders.Top(2))
	// Output:
	// 1000 <nil>
	// [{7 200} {8 20}]
}

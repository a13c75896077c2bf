package distinct_test

import (
	"fmt"
	"log"

	"github.com/pgsketch/pgsketch/distinct"
)

func ExampleCounter() {
	c := distinct.NewCounter(4096, 1)
	for key := range uint64(100_000) {
		c.Add(key, 1)
	}
	for key := range uint64(99_990) {
		c.Add(key, -1)
	}
	fmt.Printf("%.0f\n", c.Distinct())
	// Output: 10
}

func ExampleSample_Difference() {
	customers, buyers := distinct.NewSample(1024, 1), distinct.NewSample(1024, 1)
	for customer := range uint64(500) {
		customers.Add(customer, 1)
		buyers.Add(customer/5, 1)
	}
	idle, err := customers.Difference(buyers)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(idle.Distinct())
	// Output: 400
}

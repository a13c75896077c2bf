package fastagms_test

import (
	"fmt"
	"testing"

	"github.com/pgsketch/pgsketch/fastagms"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/sketchtest"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
)

func TestUnbiased(t *testing.T) {
	left, right := streams.Zipf(2000, 1000, 0.8, 1).Churned(), streams.Zipf(2000, 1000, 0.5, 2)
	sketchtest.Unbiased(t, left.Join(right), 500, func(seed uint64) float64 {
		return sketchtest.Product(t, func() *fastagms.Sketch { return fastagms.New(1, 64, seed) }, left, right)
	})
	sketchtest.Unbiased(t, float64(left.Counts()[5]), 500, func(seed uint64) float64 {
		return sketchkit.Fill(fastagms.New(5, 32, seed), left).Estimate(5)
	})
}

func TestLinear(t *testing.T) {
	sketchtest.Linear(t, func(seed uint64) *fastagms.Sketch { return fastagms.New(3, 100, seed) })
}

func Example() {
	orders, visits := fastagms.New(5, 1024, 1), fastagms.New(5, 1024, 1)
	orders.Add(7, 1<<40)
	visits.Add(7, 2)
	visits.Add(8, 9)
	rows, err := orders.InnerProduct(visits)
	fmt.Printf("%.0f %v\n", rows, err)
	// Output: 2199023255552 <nil>
}

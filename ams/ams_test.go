package ams_test

import (
	"fmt"
	"testing"

	"github.com/pgsketch/pgsketch/ams"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/sketchtest"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
)

func TestMultiJoin(t *testing.T) {
	sketchtest.MultiJoin(t, func(seed uint64, edges ...int) *ams.Sketch { return ams.New(1, 100, seed, edges...) }, ams.Join)
}

func TestLinear(t *testing.T) {
	sketchtest.Linear(t, func(seed uint64) *ams.Sketch { return ams.New(3, 70, seed) })
}

func TestVarianceIsWithinItsBound(t *testing.T) {
	left, right := streams.Zipf(500, 200, 0.8, 1), streams.Zipf(500, 200, 0.3, 2)
	deviation := sketchtest.Unbiased(t, left.Join(right), 300, func(seed uint64) float64 {
		return sketchtest.Product(t, func() *ams.Sketch { return ams.New(1, 200, seed) }, left, right)
	})
	if bound := 2 * left.Join(left) * right.Join(right) / 200; deviation*deviation > bound {
		t.Errorf("variance = %.0f, above %.0f", deviation*deviation, bound)
	}
}

// users.id = posts.owner (edge 0) AND posts.id = votes.post (edge 1)
func ExampleJoin() {
	users, posts, votes := ams.New(5, 4096, 1, 0), ams.New(5, 4096, 1, 0, 1), ams.New(5, 4096, 1, 1)
	users.Add(1, 1)
	posts.AddRow([]uint64{1, 10}, 1)
	posts.AddRow([]uint64{2, 11}, 1)
	votes.Add(10, 3)
	votes.Add(11, 4)
	rows, err := ams.Join(users, posts, votes)
	fmt.Printf("%.0f %v\n", rows, err)
	// Output: 3 <nil>
}

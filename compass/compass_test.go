package compass_test

import (
	"fmt"
	"testing"

	"github.com/pgsketch/pgsketch/compass"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/sketchtest"
)

func TestMultiJoin(t *testing.T) {
	sketchtest.MultiJoin(t, func(seed uint64, edges ...int) *compass.Sketch { return compass.New(1, 16, seed, edges...) }, compass.Join)
}

func TestLinear(t *testing.T) {
	sketchtest.Linear(t, func(seed uint64) *compass.Sketch { return compass.New(3, 70, seed) })
}

// badges.user = posts.owner (edge 0) AND posts.id = votes.post (edge 1)
func ExampleJoin() {
	badges, posts, votes := compass.New(5, 64, 1, 0), compass.New(5, 64, 1, 0, 1), compass.New(5, 64, 1, 1)
	badges.Add(1, 2)
	posts.AddRow([]uint64{1, 10}, 1)
	votes.Add(10, 30)
	fmt.Println(compass.Join(badges, posts, votes))
	// Output: 60 <nil>
}

package sketches

import (
	"math"
	"math/bits"

	"github.com/pgsketch/pgsketch/ams"
	"github.com/pgsketch/pgsketch/compass"
	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/joingraph"
)

// chainWidth is the width of each relation's sketch. Convolution needs a power of two, and the others
// get as many counters as it does.
func chainWidth(bytes int) int { return 1 << (bits.Len(uint(bytes/counterBytes/convsketch.Depth)) - 1) }

// partitionWidth spends the three relations' counters on two vectors and a matrix.
func partitionWidth(bytes int) int { return int(math.Sqrt(float64(3*chainWidth(bytes)+1))) - 1 }

func (c chain) experiments() []experiment {
	first, last, truth := c.first.counts.Counts(), c.last.counts.Counts(), 0.0
	for _, row := range c.middle {
		truth += float64(first[row[0]] * last[row[1]])
	}
	of := func(name string, estimate trial) experiment {
		return experiment{point{Task: chainTask, Family: c.family, Data: c.name, Sketch: name}, func(bytes int, seed uint64) (float64, error) {
			rows, err := estimate(bytes, seed)
			if err != nil {
				return 0, err
			}
			return relativeError(max(0, rows), truth)
		}}
	}
	return []experiment{
		of(basicAMS, func(bytes int, seed uint64) (float64, error) {
			return ams.Join(sketchChain(c, ams.New, chainWidth(bytes), seed)...)
		}),
		of(partition, func(bytes int, seed uint64) (float64, error) {
			return compass.Join(sketchChain(c, compass.New, partitionWidth(bytes), seed)...)
		}),
		of(convolution, c.convolve),
	}
}

type multiJoin interface {
	Add(key uint64, weight int64)
	AddRow(keys []uint64, weight int64)
	Bytes() int
}

func sketchChain[S multiJoin](c chain, create func(depth, width int, seed uint64, edges ...int) S, width int, seed uint64) []S {
	middle := create(convsketch.Depth, width, seed, 0, 1)
	for i := range c.middle {
		middle.AddRow(c.middle[i][:], 1)
	}
	return []S{
		sketchkit.Fill(create(convsketch.Depth, width, seed, 0), c.first.counts),
		middle,
		sketchkit.Fill(create(convsketch.Depth, width, seed, 1), c.last.counts),
	}
}

// convolve uses the sketch as its paper has it, with no key held exactly.
func (c chain) convolve(bytes int, seed uint64) (float64, error) {
	const first, middle, last = 0, 1, 2
	tree, err := joingraph.New(3, joingraph.Classes(
		[2]joingraph.Column{{Relation: first}, {Relation: middle, Slot: 0}},
		[2]joingraph.Column{{Relation: middle, Slot: 1}, {Relation: last}},
	), nil).Tree(0b111)
	if err != nil {
		return 0, err
	}
	layout, err := convsketch.NewLayout(tree, func(*joingraph.Link) uint64 { return sketchkit.Seed(seed, 0) }, func(r int) int { return r })
	if err != nil {
		return 0, err
	}
	var sketches [3]*convsketch.Sketch
	relations := make([]convsketch.Relation, len(sketches))
	for r := range relations {
		attributes := make([]convsketch.Attribute, len(layout.Roles(r)))
		for _, role := range layout.Roles(r) {
			attributes[role.Slots[0]] = role.Attribute
		}
		sketches[r] = convsketch.New(chainWidth(bytes), attributes...)
		relations[r].Rest = sketches[r : r+1]
	}
	for r, end := range map[int]column{first: c.first, last: c.last} {
		for _, item := range end.counts {
			sketches[r].Add([]uint64{item.Key}, int32(item.Count))
		}
	}
	for i := range c.middle {
		sketches[middle].Add(c.middle[i][:], 1)
	}
	return new(convsketch.Estimator).Estimate(layout, relations, nil).Median(), nil
}

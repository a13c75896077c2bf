package convsketch_test

import (
	"fmt"

	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/joingraph"
)

// A chain of three relations: users.id = posts.owner AND posts.id = votes.post.
func Example() {
	const users, posts, votes = 0, 1, 2
	tables := [][][]uint64{
		users: {{1}, {2}},
		posts: {{10, 1}, {11, 1}, {12, 3}},
		votes: {{10}, {10}, {11}, {12}},
	}
	graph := joingraph.New(3, joingraph.Classes(
		[2]joingraph.Column{{Relation: users, Slot: 0}, {Relation: posts, Slot: 1}},
		[2]joingraph.Column{{Relation: posts, Slot: 0}, {Relation: votes, Slot: 0}},
	), nil)
	tree, _ := graph.Tree(0b111)
	layout, _ := convsketch.NewLayout(tree, func(*joingraph.Link) uint64 { return 42 }, func(r int) int { return r })

	relations := make([]convsketch.Relation, len(tables))
	for relation, rows := range tables {
		var attributes []convsketch.Attribute
		for _, role := range layout.Roles(relation) {
			attributes = append(attributes, role.Attribute)
		}
		sketch := convsketch.New(1<<12, attributes...)
		for _, row := range rows {
			var keys []uint64
			for _, role := range layout.Roles(relation) {
				keys = append(keys, row[role.Slots[0]])
			}
			sketch.Add(keys, 1)
		}
		relations[relation].Rest = []*convsketch.Sketch{sketch}
	}

	var estimator convsketch.Estimator
	fmt.Printf("%.0f rows\n", estimator.Estimate(layout, relations, nil).Median())
	// Output: 3 rows
}

package joingraph

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func equal(r1, s1, r2, s2 int) [2]Column { return [2]Column{{r1, s1}, {r2, s2}} }

func describe(tree *Tree) string {
	var links []string
	for _, link := range tree.Links {
		text := [...]string{"inner", "left", "full", "semi", "anti"}[link.Kind]
		if link.Nested {
			text = "nested " + text
		}
		for _, member := range link.Members {
			text += fmt.Sprintf(" %d%v", member.Relation, member.Slots)
		}
		links = append(links, text)
	}
	slices.Sort(links)
	return strings.Join(links, "; ")
}

func TestGraphTree(t *testing.T) {
	on := func(pairs ...[2]Column) [][2]Column { return pairs }
	for _, c := range []struct {
		name    string
		set     Set
		classes []Class
		joins   []Join
		want    string
		err     error
	}{
		{name: "star", set: 0b111, classes: Classes(equal(0, 0, 1, 1), equal(2, 2, 0, 0)), want: "inner 0[0] 1[1] 2[2]"},
		{name: "implied equality", set: 0b110, classes: Classes(equal(0, 0, 1, 1), equal(2, 2, 0, 0)), want: "inner 1[1] 2[2]"},
		{name: "chain", set: 0b111, classes: Classes(equal(0, 0, 1, 0), equal(1, 1, 2, 0)), want: "inner 0[0] 1[0]; inner 1[1] 2[0]"},
		{name: "ends of a chain", set: 0b101, classes: Classes(equal(0, 0, 1, 0), equal(1, 1, 2, 0)), err: ErrNoTree},
		{
			name: "composite key beside its prefix", set: 0b111,
			classes: Classes(equal(0, 0, 1, 0), equal(1, 0, 2, 0), equal(1, 1, 2, 1)),
			want:    "inner 0[0] 1[0]; inner 1[0 1] 2[0 1]",
		},
		{name: "triangle", set: 0b111, classes: Classes(equal(0, 1, 1, 0), equal(1, 1, 2, 0), equal(2, 1, 0, 0)), err: ErrCyclic},
		{
			name: "two semi joins in one class", set: 0b111, classes: Classes(equal(0, 0, 1, 0), equal(1, 0, 2, 0)),
			joins: []Join{{Kind: Semi, Left: 0b100, Right: 0b001}, {Kind: Semi, Left: 0b100, Right: 0b010}},
			want:  "semi 2[0] 0[0]; semi 2[0] 1[0]",
		},
		{
			name: "their right sides alone", set: 0b011, classes: Classes(equal(0, 0, 1, 0), equal(1, 0, 2, 0)),
			joins: []Join{{Kind: Semi, Left: 0b100, Right: 0b001}, {Kind: Semi, Left: 0b100, Right: 0b010}},
			err:   ErrNoTree,
		},
		{
			name: "left join after left join", set: 0b111,
			joins: []Join{{Left, 0b001, 0b010, on(equal(0, 0, 1, 0))}, {Left, 0b010, 0b100, on(equal(1, 1, 2, 0))}},
			want:  "left 0[0] 1[0]; nested left 1[1] 2[0]",
		},
		{
			name: "anti join after left join", set: 0b111,
			joins: []Join{{Left, 0b001, 0b010, on(equal(0, 0, 1, 0))}, {Anti, 0b011, 0b100, on(equal(1, 1, 2, 0))}},
			err:   ErrNoTree,
		},
		{
			name: "anti join inside left join", set: 0b111,
			joins: []Join{{Left, 0b001, 0b110, on(equal(0, 0, 1, 0))}, {Anti, 0b010, 0b100, on(equal(1, 1, 2, 0))}},
			want:  "left 0[0] 1[0]; nested anti 1[1] 2[0]",
		},
		{
			name: "half of a right side", set: 0b011, classes: Classes(equal(1, 1, 2, 0)),
			joins: []Join{{Left, 0b001, 0b110, on(equal(0, 0, 1, 0))}}, err: ErrNoTree,
		},
		{
			name: "full join", set: 0b111, classes: Classes(equal(0, 1, 1, 0)),
			joins: []Join{{Full, 0b011, 0b100, on(equal(0, 0, 2, 0))}},
			want:  "full 0[0] 2[0]; nested inner 0[1] 1[0]",
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			tree, err := New(3, c.classes, c.joins).Tree(c.set)
			if !errors.Is(err, c.err) {
				t.Fatalf("error %v, want %v", err, c.err)
			}
			if err == nil && describe(tree) != c.want {
				t.Errorf("tree %q, want %q", describe(tree), c.want)
			}
		})
	}
}

func TestSubplansAreTheConnectedSubsets(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	const relations, all = 7, 1<<7 - 1
	for range 200 {
		var equalities [][2]Column
		for range random.IntN(9) {
			equalities = append(equalities, equal(random.IntN(relations), random.IntN(2), random.IntN(relations), random.IntN(2)))
		}
		classes := Classes(equalities...)
		var want []Set
		for set := Set(1); set <= all; set++ {
			reached := Only(set.First())
			for range relations {
				for _, class := range classes {
					if class.relations()&reached != 0 {
						reached |= class.relations() & set
					}
				}
			}
			if reached == set {
				want = append(want, set)
			}
		}
		got := New(relations, classes, nil).Subplans(all, 1000)
		if !slices.IsSortedFunc(got, func(a, b Set) int { return a.Len() - b.Len() }) {
			t.Fatalf("%v: not smallest first: %b", classes, got)
		}
		slices.Sort(got)
		if !slices.Equal(got, want) {
			t.Fatalf("%v: got %b, want %b", classes, got, want)
		}
	}
}

func TestSubplansOfAHugeStarAreBoundedAndEndWithTheWhole(t *testing.T) {
	var star Class
	for relation := range MaxRelations {
		star = append(star, Column{Relation: relation})
	}
	got := New(MaxRelations, []Class{star}, nil).Subplans(^Set(0), 300)
	if len(got) > 300+MaxRelations || got[len(got)-1] != ^Set(0) {
		t.Errorf("%d sub-plans, the last being %b", len(got), got[len(got)-1])
	}
}

func ExampleGraph_Subplans() {
	// users.id = posts.owner AND posts.id = votes.post
	const users, posts, votes = 0, 1, 2
	graph := New(3, Classes(
		[2]Column{{users, 0}, {posts, 1}},
		[2]Column{{posts, 0}, {votes, 0}},
	), nil)
	fmt.Printf("%03b\n", graph.Subplans(0b111, 100))
	// Output: [001 010 100 011 110 111]
}

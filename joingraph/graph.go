// Package joingraph turns the equalities of a query into its connected sub-plans and their join trees.
//
// Relations are numbered from 0, so a self-join is two relations. Columns that inner joins make equal
// form a class. A join tree has two kinds of node, relations and links: a link is a key, of one class or
// several, at which two or more relations meet. Filters belong to a relation and never change a tree,
// so they stay with the caller.
package joingraph

import (
	"cmp"
	"iter"
	"math/bits"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/unionfind"
)

// MaxRelations is the size of the largest graph.
const MaxRelations = 64

// Set is a set of relations: bit i is relation i.
type Set uint64

// Only returns the set of one relation.
func Only(relation int) Set { return 1 << relation }

// Has reports whether the set holds a relation.
func (s Set) Has(relation int) bool { return s&Only(relation) != 0 }

// Len returns the number of relations.
func (s Set) Len() int { return bits.OnesCount64(uint64(s)) }

// First returns the lowest relation of a set that is not empty.
func (s Set) First() int { return bits.TrailingZeros64(uint64(s)) }

// All yields the relations in rising order.
func (s Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := s; rest != 0 && yield(rest.First()); rest &= rest - 1 {
		}
	}
}

func (s Set) covers(other Set) bool { return other&^s == 0 }

// Column is a column of a relation, under any numbering that the caller likes.
type Column struct{ Relation, Slot int }

// Class is a set of columns that are equal in every row of the join.
type Class []Column

func (c Class) relations() Set {
	var set Set
	for _, column := range c {
		set |= Only(column.Relation)
	}
	return set
}

// slot returns a column of the relation that is in the class. Where there are several, their equality
// is a filter of that relation.
func (c Class) slot(relation int) (int, bool) {
	for _, column := range c {
		if column.Relation == relation {
			return column.Slot, true
		}
	}
	return 0, false
}

// Classes returns the transitive closure of some equalities.
func Classes(equalities ...[2]Column) []Class {
	sets := unionfind.Sets[Column]{}
	for _, pair := range equalities {
		sets.Union(pair[0], pair[1])
	}
	members := map[Column]Class{}
	last := map[Column]int{} // classes come in the order of their last equalities
	for i, pair := range equalities {
		root := sets.Find(pair[0])
		members[root], last[root] = append(members[root], pair[:]...), i
	}
	var classes []Class
	for i, pair := range equalities {
		if root := sets.Find(pair[0]); last[root] == i {
			slices.SortFunc(members[root], func(a, b Column) int {
				return cmp.Or(cmp.Compare(a.Relation, b.Relation), cmp.Compare(a.Slot, b.Slot))
			})
			classes = append(classes, slices.Compact(members[root]))
		}
	}
	return classes
}

// Kind is a kind of join.
type Kind uint8

// A right join is a left join with its sides swapped.
const (
	Inner Kind = iota
	Left
	Full
	Semi
	Anti
)

// Join is a join other than inner.
type Join struct {
	Kind Kind
	// Left and Right are the least that each side must hold before the join can be made.
	Left, Right Set
	// On pairs left columns with right ones. A semi join's equalities may be given as classes instead.
	On [][2]Column
}

// Graph is a join problem. It is not safe for concurrent use.
type Graph struct {
	classes    []Class
	joins      []Join
	neighbours []Set
	keys       map[string]*Key
}

// New returns the graph of a number of relations. It panics if there are more than MaxRelations.
func New(relations int, classes []Class, joins []Join) *Graph {
	if relations > MaxRelations {
		panic("joingraph: too many relations")
	}
	g := &Graph{classes: classes, joins: joins, neighbours: make([]Set, relations), keys: map[string]*Key{}}
	connect := func(set Set) {
		for relation := range set.All() {
			g.neighbours[relation] |= set
		}
	}
	for _, class := range classes {
		connect(class.relations())
	}
	for _, join := range joins {
		for _, pair := range join.On {
			connect(Class(pair[:]).relations())
		}
	}
	return g
}

// Subplans returns the connected subsets of within, single relations included, smallest first. Past
// limit of them it goes on with one set of each size, so that the whole of every component is there.
func (g *Graph) Subplans(within Set, limit int) []Set {
	var found []Set
	for relation := range within.All() {
		found = append(found, Only(relation))
	}
	seen := map[Set]bool{}
	for next := 0; next < len(found); next++ {
		for relation := range (g.around(found[next]) & within).All() {
			if grown := found[next] | Only(relation); !seen[grown] && len(found) < limit {
				seen[grown] = true
				found = append(found, grown)
			}
		}
	}
	for rest := within; rest != 0; {
		chain := Only(rest.First())
		for around := g.around(chain) & within; around != 0; around = g.around(chain) & within {
			chain |= Only(around.First())
			if !seen[chain] {
				found = append(found, chain)
			}
		}
		rest &^= chain
	}
	return found
}

// around returns the relations outside a set that an equality joins to it.
func (g *Graph) around(set Set) Set {
	var around Set
	for relation := range set.All() {
		around |= g.neighbours[relation]
	}
	return around &^ set
}

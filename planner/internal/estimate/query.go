// Package estimate finds the size of each sub-plan of a query from whatever is maintained for its tables.
//
// Two calculations pass messages along the same join tree. One runs on kept rows, with a counter for each key:
// it is exact for whole tables and unbiased for samples. The other runs on standing sketches. Where both can
// answer, their variances decide.
//
// Both cost a pass over the tables or sketches, which two shortcuts avoid. A sub-plan that starts from a few rows
// is counted by following their keys through indexes. And a figure from an earlier request is brought up to date
// by following the keys of the rows written since.
package estimate

import (
	"hash/maphash"
	"math"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/filter"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
	"github.com/pgsketch/pgsketch/joingraph"
)

// Leaf is one table of a relation.
type Leaf struct {
	Shape *catalog.Table
	// State is nil when a query is only being tracked.
	State *tablestate.Table
	// Columns has the position in the table of each slot, or -1.
	Columns []int
	Clauses []Clause

	// What a standing sketch can hold of the clauses, and PostgreSQL's selectivity for the rest.
	filter    *filter.Predicate
	signature string
	residual  float64
	// The same for kept rows.
	keptFilter   *filter.Predicate
	keptResidual float64

	number int    // among the query's leaves
	id     uint64 // a hash of its clauses
	// size is the rows that pass the clauses. If they were looked up in an index, found has the kept ones.
	size     result
	lookedUp bool
	found    []uint32

	// fetched has the rows that the server has sent and that pass keptFilter, and fetchedBy their positions.
	fetched   []catalog.Row
	fetchedBy map[fetchedValue][]uint32
	// With hasNamed, named has the positions of all that pass.
	named                []uint32
	triedNamed, hasNamed bool
}

// Query is a join problem over the tables that we have.
type Query struct {
	// Relations has the leaves of each relation.
	Relations [][]*Leaf
	// Known is the relations that can be estimated.
	Known   joingraph.Set
	Classes []joingraph.Class
	Joins   []joingraph.Join
	// SketchOnly keeps estimates from using kept rows.
	SketchOnly bool

	*graph
	leaves int // of the known relations
}

func (l *Leaf) prepare(number int) {
	l.number = number
	l.filter, l.residual = l.conjunction(func(int, bool) bool { return true })
	l.signature = l.filter.Signature()
	l.keptFilter, l.keptResidual = l.filter, l.residual
	if l.State != nil && l.State.Kept() != nil && !l.filter.Every(l.State.Kept().Has) {
		l.keptFilter, l.keptResidual = l.conjunction(l.State.Kept().Has)
	}
	l.id = keymap.Combine(maphash.String(hashSeed, l.signature), math.Float64bits(l.keptResidual))
	for _, clause := range l.Clauses {
		l.id = keymap.Combine(l.id, math.Float64bits(clause.Selectivity))
	}
}

// conjunction returns the clauses whose columns can be read, and the selectivity of the others.
func (l *Leaf) conjunction(has func(column int, needsText bool) bool) (p *filter.Predicate, residual float64) {
	residual = 1
	var predicates []*filter.Predicate
	for _, clause := range l.Clauses {
		if clause.Predicate != nil && clause.Predicate.Every(has) {
			predicates = append(predicates, clause.Predicate)
		} else {
			residual *= clause.Selectivity
		}
	}
	return filter.All(predicates), residual
}

// columns returns the positions of some slots. ok is false if one is not followed.
func (l *Leaf) columns(slots []int) (columns []int, ok bool) {
	if len(slots) == 1 && l.follows(l.Columns[slots[0]]) {
		return l.Columns[slots[0] : slots[0]+1 : slots[0]+1], true
	}
	columns = make([]int, len(slots))
	for i, slot := range slots {
		columns[i] = l.Columns[slot]
		if !l.follows(columns[i]) {
			return nil, false
		}
	}
	return columns, true
}

func (l *Leaf) follows(column int) bool {
	return column >= 0 && l.Shape.Columns[column].Type != catalog.Unsupported
}

func (l *Leaf) whole() bool { return l.State != nil && l.State.Whole != nil }

func (q *Query) readable(tree *joingraph.Tree) bool {
	for _, link := range tree.Links {
		for _, member := range link.Members {
			for _, leaf := range q.Relations[member.Relation] {
				if _, ok := leaf.columns(member.Slots); !ok {
					return false
				}
			}
		}
	}
	return true
}

// keys returns a key in each table that has it, and whether any of those tables needs sketches.
func (q *Query) keys(key *joingraph.Key) (keys []demand.Key, sketched bool) {
	for _, end := range key.Ends {
		for _, leaf := range q.Relations[end.Relation] {
			if columns, ok := leaf.columns(end.Slots); ok {
				keys, sketched = append(keys, demand.Key{Table: leaf.Shape.OID, Columns: columns}), sketched || q.needsSketch(leaf)
			}
		}
	}
	return keys, sketched
}

func (q *Query) needsSketch(leaf *Leaf) bool { return q.SketchOnly || !leaf.whole() }

// anyLeaf reports whether some leaf of a set of relations passes a test.
func (q *Query) anyLeaf(set joingraph.Set, test func(*Leaf) bool) bool {
	for relation := range set.All() {
		for _, leaf := range q.Relations[relation] {
			if test(leaf) {
				return true
			}
		}
	}
	return false
}

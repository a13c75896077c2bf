// Package estimate finds the size of each sub-plan of a query from whatever is maintained for its tables.
//
// Two calculations pass messages along the same join tree. One runs on kept rows, with a counter for each key:
// it is exact for whole tables and unbiased for samples. The other runs on standing sketches. Where both can
// answer, their variances decide.
package estimate

import (
	"errors"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/filter"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
	"github.com/pgsketch/pgsketch/joingraph"
)

// maxSubplans bounds the work for one query. A star of 9 relations or a chain of 31 is covered in full.
const maxSubplans = 512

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

	subplans []subplan
	seeds    map[*joingraph.Key]uint64 // of the keys that have a domain
}

type subplan struct {
	set  joingraph.Set
	tree *joingraph.Tree // nil for a cycle
}

// Prepare finds the query's sub-plans, and tells the registry which columns they join.
func (q *Query) Prepare(registry *demand.Registry) {
	for relation := range q.Known.All() {
		for _, leaf := range q.Relations[relation] {
			leaf.filter, leaf.residual = leaf.conjunction(func(int, bool) bool { return true })
			leaf.signature = leaf.filter.Signature()
		}
	}
	graph := joingraph.New(len(q.Relations), q.Classes, q.Joins)
	domains := map[*joingraph.Key][]demand.Key{}
	for _, set := range graph.Subplans(q.Known, maxSubplans) {
		tree, err := graph.Tree(set)
		if errors.Is(err, joingraph.ErrCyclic) {
			q.subplans = append(q.subplans, subplan{set: set})
		}
		if err != nil || !q.readable(tree) {
			continue
		}
		q.subplans = append(q.subplans, subplan{set, tree})
		for _, link := range tree.Links {
			if _, seen := domains[link.Key]; !seen {
				keys, sketched := q.keys(link.Key)
				registry.Join(keys, sketched)
				domains[link.Key] = keys
			}
		}
	}
	// Only now: a later key of the query may have merged the domains of earlier ones.
	q.seeds = map[*joingraph.Key]uint64{}
	for key, keys := range domains {
		if len(keys) == 0 {
			continue
		}
		if seed, ok := registry.Seed(keys[0]); ok {
			q.seeds[key] = seed
		}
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
	columns = make([]int, len(slots))
	for i, slot := range slots {
		columns[i] = l.Columns[slot]
		if columns[i] < 0 || l.Shape.Columns[columns[i]].Type == catalog.Unsupported {
			return nil, false
		}
	}
	return columns, true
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

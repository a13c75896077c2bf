// Package workload reads the queries of a cardinality benchmark: counts over inner equi-joins, filtered
// by comparisons with constants.
package workload

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"github.com/pgsketch/pgsketch/internal/bench/textfile"
)

// Unknown stands for a number that a file does not give.
const Unknown = -1

// Query is one SELECT COUNT(*). Names are folded to lower case, as the server folds them.
type Query struct {
	At  textfile.Position
	SQL string
	// Published is the count that the file gives, or Unknown.
	Published int64
	// Parent is the index of the whole query of which this is a sub-plan, or Unknown.
	Parent int

	Relations []Relation
	// Classes are the sets of columns that the joins make equal.
	Classes [][]Column
}

// Relation is one entry of the FROM list, with its filters.
type Relation struct {
	Table, Alias string
	Filters      []Filter
}

// Filter compares a column with a constant.
type Filter struct {
	Column string
	Op     string // =, <>, <, <=, > or >=
	// Value is an integer, or a time in microseconds since 1970.
	Value  int64
	IsTime bool
}

// Column is a column of Relations[Relation].
type Column struct {
	Relation int
	Name     string
}

// Set is a set of a query's relations: bit i is Relations[i].
type Set uint32

// Has reports whether the set holds the relation.
func (s Set) Has(relation int) bool { return s>>relation&1 != 0 }

// Len is the number of relations in the set.
func (s Set) Len() int { return bits.OnesCount32(uint32(s)) }

// All is the set of all the query's relations.
func (q *Query) All() Set { return 1<<len(q.Relations) - 1 }

// Aliases lists the aliases of a set, in the order of the FROM list.
func (q *Query) Aliases(set Set) []string {
	var aliases []string
	for i, relation := range q.Relations {
		if set.Has(i) {
			aliases = append(aliases, relation.Alias)
		}
	}
	return aliases
}

// SelectRows is the query without its aggregate, so that the top of its plan is the join.
func (q *Query) SelectRows() string {
	return "SELECT 1" + q.SQL[strings.IndexByte(q.SQL, ')')+1:]
}

// SubPlans lists every connected set of relations in the order in which PostgreSQL's planner first
// builds them: by size, each set grown by each relation in turn.
func (q *Query) SubPlans() []Set {
	var sets []Set
	seen := map[Set]bool{}
	for i := range q.Relations {
		sets = append(sets, 1<<i)
	}
	for next := 0; next < len(sets); next++ {
		for i := range q.Relations {
			if grown := sets[next] | 1<<i; !sets[next].Has(i) && !seen[grown] && q.adjacent(sets[next], i) {
				seen[grown] = true
				sets = append(sets, grown)
			}
		}
	}
	return sets
}

// Joins is SubPlans without the single relations.
func (q *Query) Joins() []Set { return q.SubPlans()[len(q.Relations):] }

func (q *Query) adjacent(set Set, relation int) bool {
	for _, class := range q.Classes {
		if members := relationsOf(class); members.Has(relation) && members&set != 0 {
			return true
		}
	}
	return false
}

func relationsOf(class []Column) Set {
	var set Set
	for _, column := range class {
		set |= 1 << column.Relation
	}
	return set
}

// JoinColumns returns, in the form of init's --join, the fewest equalities that link every pair of
// columns that the queries join.
func JoinColumns(queries []*Query) []string {
	var domains [][]string
	for _, q := range queries {
		for _, class := range q.Classes {
			name := func(c Column) string { return q.Relations[c.Relation].Table + "." + c.Name }
			for _, column := range class[1:] {
				domains = equate(domains, name(class[0]), name(column))
			}
		}
	}
	var joins []string
	for _, domain := range domains {
		for _, column := range domain[1:] {
			joins = append(joins, fmt.Sprintf("%s=%s", domain[0], column))
		}
	}
	return joins
}

// equate puts a and b into one of the disjoint classes.
func equate[T comparable](classes [][]T, a, b T) [][]T {
	find := func(member T) int {
		i := slices.IndexFunc(classes, func(class []T) bool { return slices.Contains(class, member) })
		if i < 0 {
			classes = append(classes, []T{member})
			return len(classes) - 1
		}
		return i
	}
	i, j := find(a), find(b)
	if i == j {
		return classes
	}
	i, j = min(i, j), max(i, j)
	classes[i] = append(classes[i], classes[j]...)
	return slices.Delete(classes, j, j+1)
}

package estimate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/joingraph"
)

const (
	// maxWalkRows is the most selected rows that a cyclic join may have in all, since each is indexed anew.
	maxWalkRows = 1 << 21
	// walkSteps is about how many rows are visited. A join that needs fewer is counted exactly.
	walkSteps = 1 << 19
	// minWalks is how many starting rows are drawn when there are too many steps to start from all.
	minWalks = 1 << 13
)

// index groups the selected rows of a relation by the classes that earlier steps of a walk have bound.
type index struct {
	bound, binds []int // classes
	groups       keymap.Map
	starts       []uint32 // of each group in order
	order        []uint32
	totals       []float64  // the weight of each group
	weights      []float64  // by row
	values       [][]uint64 // of each class in binds, by row
}

// walker counts a join that has no tree, depth first. Where a row has more matches than its share of the steps,
// it follows some drawn at random and weighs them up, which keeps the count unbiased.
type walker struct {
	steps   []*index
	values  []uint64 // by class
	random  *rand.Rand
	sampled bool
}

// walk estimates a cyclic inner join of relations that all have kept rows.
func (s *Session) walk(set joingraph.Set) result {
	w := &walker{values: make([]uint64, len(s.Classes)), random: rand.New(rand.NewPCG(uint64(set), 0))}
	w.steps = s.route(set)
	if w.steps == nil {
		return result{}
	}
	first := w.steps[0]
	size := len(first.weights)
	walks := size
	if size > walkSteps/len(w.steps) {
		walks = minWalks * 4
	}
	var sum, squares float64
	for i := range walks {
		row := i
		if walks < size {
			row, w.sampled = w.random.IntN(size), true
		}
		term := w.follow(0, row, walkSteps/walks) * float64(size) / float64(walks)
		sum, squares = sum+term, squares+term*term
	}
	f := exactly(sum, wire.Exact)
	if s.anyLeaf(set, isSampled) {
		f = sampled(sum, squares, s.unseen(set))
	} else if w.sampled {
		f = sampled(sum, max(0, squares-sum*sum/float64(walks)), math.Pow(float64(size), 2)/walkSteps)
	}
	return s.admitGuesses(f, set)
}

// follow returns the weight of all the ways to finish from one row of a step.
func (w *walker) follow(step, row, budget int) float64 {
	at := w.steps[step]
	for i, class := range at.binds {
		w.values[class] = at.values[i][row]
	}
	next := w.steps[step+1]
	var key uint64
	for _, class := range next.bound {
		key = keymap.Combine(key, w.values[class])
	}
	group, ok := next.groups.Find(key)
	if !ok {
		return 0
	}
	if step+2 == len(w.steps) {
		return at.weights[row] * next.totals[group]
	}
	matches := next.order[next.starts[group]:next.starts[group+1]]
	if len(next.binds) == 0 {
		// Whichever match is taken, the rest of the walk is the same.
		return at.weights[row] * next.totals[group] * w.follow(step+1, int(matches[0]), budget) / next.weights[matches[0]]
	}
	taken := min(len(matches), max(1, budget))
	var sum float64
	for i := range taken {
		if taken < len(matches) {
			i, w.sampled = w.random.IntN(len(matches)), true
		}
		sum += w.follow(step+1, int(matches[i]), budget/taken)
	}
	return at.weights[row] * sum * float64(len(matches)) / float64(taken)
}

// route orders the relations: the smallest first, then always the one most tied to those before. It returns nil
// if they are too large or cannot be read.
func (s *Session) route(set joingraph.Set) (steps []*index) {
	sizes, total := make([]int, len(s.Relations)), 0
	for relation := range set.All() {
		for _, leaf := range s.Relations[relation] {
			sizes[relation] += s.selection(leaf).count
		}
		total += sizes[relation]
	}
	for done := joingraph.Set(0); done != set && total <= maxWalkRows; {
		best, bestBound, bestBinds := -1, []int(nil), []int(nil)
		for relation := range (set &^ done).All() {
			bound, binds := s.classesOf(relation, done, set&^done&^joingraph.Only(relation))
			if best < 0 || len(bound) > len(bestBound) || len(bound) == len(bestBound) && sizes[relation] < sizes[best] {
				best, bestBound, bestBinds = relation, bound, binds
			}
		}
		step := s.index(best, bestBound, bestBinds)
		if step == nil {
			return nil
		}
		steps, done = append(steps, step), done|joingraph.Only(best)
	}
	return steps
}

// classesOf returns the classes that a relation shares with earlier ones, and those it shares only with later.
func (s *Session) classesOf(relation int, earlier, later joingraph.Set) (bound, binds []int) {
	for i, class := range s.Classes {
		in := func(set joingraph.Set) bool {
			return slices.ContainsFunc(class, func(c joingraph.Column) bool { return set.Has(c.Relation) })
		}
		switch {
		case !in(joingraph.Only(relation)):
		case in(earlier):
			bound = append(bound, i)
		case in(later):
			binds = append(binds, i)
		}
	}
	return bound, binds
}

func (s *Session) index(relation int, bound, binds []int) *index {
	name := fmt.Sprint(relation, bound, binds)
	if x, ok := s.indexes[name]; ok {
		return x
	}
	var ends [][]int
	for _, class := range slices.Concat(bound, binds) {
		at := slices.IndexFunc(s.Classes[class], func(c joingraph.Column) bool { return c.Relation == relation })
		ends = append(ends, []int{s.Classes[class][at].Slot})
	}
	columns, x := make([][]uint64, len(ends)), &index{bound: bound, binds: binds}
	for _, leaf := range s.Relations[relation] {
		tuples, ok := s.selectedTuples(leaf, ends)
		if !ok {
			return nil
		}
		for i := range columns {
			columns[i] = append(columns[i], tuples.Keys[i]...)
		}
		x.weights = append(x.weights, tuples.Weights...)
	}
	x.values = columns[len(bound):]
	x.group(columns[:len(bound)])
	s.indexes[name] = x
	return x
}

// group sorts the rows by the values of some columns, by counting.
func (x *index) group(columns [][]uint64) {
	groups := make([]uint32, len(x.weights))
	x.starts = []uint32{0}
	for row, weight := range x.weights {
		var key uint64
		for _, column := range columns {
			key = keymap.Combine(key, column[row])
		}
		group, added := x.groups.Add(key)
		if added {
			x.starts, x.totals = append(x.starts, 0), append(x.totals, 0)
		}
		groups[row] = group
		x.starts[group]++
		x.totals[group] += weight
	}
	for group := 1; group < len(x.starts); group++ {
		x.starts[group] += x.starts[group-1]
	}
	x.order = make([]uint32, len(groups))
	for row, group := range groups {
		x.starts[group]--
		x.order[x.starts[group]] = uint32(row)
	}
}

package estimate

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/joingraph"
)

// distinct returns the number of values that a slot has in an unfiltered relation, and whether it has NULLs too.
func (q *Query) distinct(relation, slot int) (count float64, hasNulls, ok bool) {
	defer q.holdSummaries(joingraph.Only(relation))()
	summaries := q.summaries(relation, slot)
	count, ok = colsummary.Distinct(summaries)
	return count, ok && colsummary.NullCount(summaries) > 0, ok
}

// Groups returns how many distinct values some slots of a filtered relation have, or -1.
func (s *Session) Groups(relation int, slots []int) float64 {
	if !s.anyLeaf(joingraph.Only(relation), s.needsSketch) {
		return s.wholeGroups(relation, slots)
	}
	if len(slots) != 1 {
		return -1
	}
	distinct, hasNulls, ok := s.distinct(relation, slots[0])
	if !ok {
		return -1
	}
	if hasNulls {
		distinct++
	}
	size := s.Relation(relation).TotalRows
	return distinct * survival(s.base(relation).rows/max(1, size), size/max(1, distinct))
}

func (s *Session) wholeGroups(relation int, slots []int) float64 {
	own := joingraph.Only(relation)
	if s.anyLeaf(own, func(leaf *Leaf) bool {
		_, readable := leaf.ref(slots)
		return !readable || leaf.keptResidual < 1
	}) {
		return -1
	}
	subject, needsPass := s.groupsSubject(relation, slots), s.anyLeaf(own, func(leaf *Leaf) bool { return !leaf.lookedUp })
	if needsPass {
		if f, ok := s.recall(subject); ok {
			return f.rows
		}
		if !s.beginPass() {
			return -1
		}
	}
	var groups keptrows.Groups
	for _, leaf := range s.Relations[relation] {
		if ref, _ := leaf.ref(slots); leaf.lookedUp {
			groups.AddRows(ref, leaf.found)
		} else {
			groups.Add(ref, s.selection(leaf).bitmap)
		}
	}
	if needsPass {
		s.remember(subject, figure{result: exactly(groups.Count(), wire.Exact)})
	}
	return groups.Count()
}

// survival returns the odds that a value with some rows keeps one under an independent filter.
func survival(selectivity, rowsPerValue float64) float64 {
	return 1 - math.Pow(1-min(1, selectivity), max(1, rowsPerValue))
}

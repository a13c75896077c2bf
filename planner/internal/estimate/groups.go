package estimate

import (
	"math"
	"math/rand/v2"

	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/joingraph"
)

const (
	// The groups of up to maxGroupedRows selected rows are counted. Those of more are estimated from a sample.
	maxGroupedRows   = 1 << 17
	firstGroupedRows = 1 << 13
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
	count := s.countGroups(relation, slots)
	if needsPass {
		s.remember(subject, figure{result: exactly(count, wire.Exact)})
	}
	return count
}

func (s *Session) countGroups(relation int, slots []int) float64 {
	if rows := s.base(relation).rows; rows > maxGroupedRows {
		return s.sampleGroups(relation, slots, rows)
	}
	var groups keptrows.Groups
	for _, leaf := range s.Relations[relation] {
		if ref, _ := leaf.ref(slots); leaf.lookedUp {
			groups.AddRows(ref, leaf.found)
		} else {
			groups.Add(ref, s.selection(leaf).bitmap)
		}
	}
	return groups.Count()
}

// sampleGroups estimates the groups of many rows from some of them, by Chao's lower bound: the groups seen once and
// twice tell how many were not seen at all. It draws more rows while those are many.
func (s *Session) sampleGroups(relation int, slots []int, rows float64) float64 {
	for size := float64(firstGroupedRows); ; size *= 4 {
		var groups keymap.Map
		var seen []int32
		random := rand.New(rand.NewPCG(uint64(relation), 0))
		for _, leaf := range s.Relations[relation] {
			ref, _ := leaf.ref(slots)
			selected := s.selection(leaf).bitmap
			// Neighbours often share a group, so each row is drawn by itself, after a gap of random length.
			gap := func() int { return 1 + int(random.ExpFloat64()/-math.Log1p(-size/rows)) }
			for position := gap() - 1; position < ref.Store.Len(); position += gap() {
				if !selected.Has(position) {
					continue
				}
				group, added := groups.Add(ref.Store.GroupKey(position, ref.Columns))
				if added {
					seen = append(seen, 0)
				}
				seen[group]++
			}
		}
		var once, twice float64
		for _, times := range seen {
			switch times {
			case 1:
				once++
			case 2:
				twice++
			}
		}
		share := size / rows
		unseen := once * once / (2*twice + once*share/(1-share) + 1e-9)
		if unseen <= 0.02*float64(len(seen)) || 4*size >= maxGroupedRows {
			return min(rows, float64(len(seen))+unseen)
		}
	}
}

// survival returns the odds that a value with some rows keeps one under an independent filter.
func survival(selectivity, rowsPerValue float64) float64 {
	return 1 - math.Pow(1-min(1, selectivity), max(1, rowsPerValue))
}

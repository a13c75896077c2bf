package estimate

import (
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/joingraph"
)

const (
	// maxSampledStart is the most rows, named by value, from which a join of samples is looked up. For so few,
	// a sketch has more noise than signal.
	maxSampledStart = 32
	// stepsWorthCaching is the cost of a lookup past which its figure is cached.
	stepsWorthCaching = 256
)

// lookUp estimates a sub-plan in which one relation has only a few rows, by following their keys. ok is false if
// it takes a pass after all. Otherwise the result is final, even if it is none.
func (s *Session) lookUp(p subplan) (f result, ok bool) {
	if p.tree == nil || !s.allKept(p.set) {
		return f, false
	}
	hasSample := p.set&s.sampled != 0
	start := s.bestStart(p.tree, hasSample)
	if start == nil {
		return f, false
	}
	probe := s.lookups
	probe.unseen = start.unseen
	start = probe.climb(p.tree, start)
	if probe.failed {
		return f, false
	}
	counted := probe.count(p.tree, start, nil)
	switch {
	case probe.failed || probe.heavy:
		return f, false
	case !hasSample:
		f = exactly(counted.total(), wire.Exact)
	case s.unbiased(p.tree):
		f = sampledFew(counted.total(), counted.variance(counted.rows), max(1, probe.unseen))
	default:
		// A join sample can count a row that meets itself.
		return result{}, p.set&^outermost(p.tree)&s.sampled != 0
	}
	return s.admitGuesses(f, p.set), true
}

// bestStart returns the selected rows of the relation that has the smallest share of them, if that is small enough.
func (s *Session) bestStart(tree *joingraph.Tree, hasSample bool) *reach {
	// Every result row holds a row of each of these.
	candidates, largest := tree.Relations, 0
	for _, link := range tree.Links {
		if link.Kind == joingraph.Full {
			return nil
		} else if link.Kind != joingraph.Inner && link.Kind != joingraph.Semi {
			candidates &^= link.Members[1].Side
		}
	}
	for relation := range tree.Relations.All() {
		largest = max(largest, s.keptRows(joingraph.Only(relation)))
	}
	// The steps are shared, and a key may well have more rows than most.
	best, least := -1, float64(max(minSteps, largest/rowsPerLookupStep))/4
	for relation := range candidates.All() {
		rows, ok := s.startRows(relation, hasSample)
		if reached := rows * float64(largest) / float64(max(1, s.keptRows(joingraph.Only(relation)))); ok && reached < least {
			best, least = relation, reached
		}
	}
	if best < 0 {
		return nil
	}
	return s.startAt(best)
}

// startRows returns how many kept rows of a relation pass its filters. ok is false if it is no place to start.
func (s *Session) startRows(relation int, hasSample bool) (rows float64, ok bool) {
	for _, leaf := range s.Relations[relation] {
		switch {
		case leaf.lookedUp:
			rows += float64(len(leaf.found))
		case leaf.keptFilter == nil || leaf.keptResidual == 0 || hasSample:
			return 0, false
		default:
			rows += leaf.size.rows / leaf.keptResidual
		}
	}
	return rows, !hasSample || rows <= maxSampledStart
}

func (s *Session) startAt(relation int) *reach {
	if r := s.starts[relation]; r != nil {
		return r
	}
	r := s.reaches.add(reach{relation: relation, sampled: s.sampled.Has(relation)})
	for _, leaf := range s.Relations[relation] {
		add := func(first int, offsets []uint32) {
			r.hits = s.hits.grow(r.hits, len(offsets))
			for _, offset := range offsets {
				position := uint32(first) + offset
				r.hits = append(r.hits, hit{leaf: leaf, position: position, weight: leaf.weight(position)})
			}
		}
		if sample := leaf.State.Sample; sample != nil {
			r.unseen = max(r.unseen, 1/sample.FloorUnder(leaf.keptFilter))
		}
		if leaf.lookedUp {
			add(0, leaf.found)
			continue
		}
		if !s.beginPass() {
			return nil
		}
		for first, offsets := range s.blocks(s.selection(leaf).bitmap) {
			add(first, offsets)
		}
	}
	s.starts[relation] = r
	return r
}

// lookUpLeaf finds the rows of a leaf in an index, if its filter names a few by value, and reports whether it did.
func (s *Session) lookUpLeaf(leaf *Leaf) bool {
	const minLimit, rowsPerStep = 256, 256
	store := leaf.State.Kept()
	leaf.found, leaf.lookedUp = s.Indexer.LookUp(store, leaf.keptFilter, max(minLimit, store.Len()/rowsPerStep))
	return leaf.lookedUp
}

package estimate

import (
	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/joingraph"
)

// fromMatches estimates a left, semi or anti join of two relations, from how many left rows have a match.
func (s *Session) fromMatches(tree *joingraph.Tree, mayGuess bool) result {
	link := tree.Links[0]
	if link.Kind == joingraph.Full {
		return result{}
	}
	matched := s.matchedByKeys(tree)
	if !matched.ok() {
		matched = s.matchedBySummaries(link, mayGuess)
	}
	if !matched.ok() || link.Kind == joingraph.Semi {
		return matched
	}
	unmatched := s.base(link.Members[0].Relation).plus(matched, -1)
	if link.Kind == joingraph.Anti {
		return unmatched
	}
	if inner := s.fromSketches(asInner(tree), mayGuess); inner.ok() {
		return inner.plus(unmatched, 1)
	}
	return result{}
}

// matchedByKeys joins the left side to each distinct key of the right, where the right's are all held exactly.
func (s *Session) matchedByKeys(tree *joingraph.Tree) result {
	a := s.assemble(asInner(tree), false, false)
	if a == nil {
		return result{}
	}
	right := &a.relations[tree.Links[0].Members[1].Relation]
	if len(right.Rest) > 0 {
		return result{}
	}
	var keys keymap.Map
	once := convsketch.Tuples{}
	for _, tuples := range right.Exact {
		for i, key := range tuples.Keys[0] {
			if tuples.Weights[i] <= 0 {
				continue
			}
			if _, added := keys.Add(key); added {
				once.Weights = append(once.Weights, 1)
			}
		}
	}
	once.Keys = [][]uint64{keys.Keys()}
	right.Exact = []convsketch.Tuples{once}
	// The estimator must not take this version of the relation for the real one, or the reverse.
	s.estimator.Reset(s.Budget)
	defer s.estimator.Reset(s.Budget)
	return a.estimate()
}

// matchedBySummaries compares the distinct samples of two columns, and takes filters as independent of them.
func (s *Session) matchedBySummaries(link *joingraph.Link, mayGuess bool) result {
	left, right := link.Members[0], link.Members[1]
	release := s.holdSummaries(sides(link.Members))
	count, standardError, ok := colsummary.Matched(s.summaries(left.Relation, left.Slots[0]), s.summaries(right.Relation, right.Slots[0]))
	release()
	leftRows, rightRows := s.Relation(left.Relation).TotalRows, s.Relation(right.Relation).TotalRows
	leftShare, rightShare := s.base(left.Relation).rows/max(1, leftRows), s.base(right.Relation).rows/max(1, rightRows)
	if !ok || len(left.Slots) != 1 || !mayGuess && leftShare*rightShare < 1 {
		return result{}
	}
	f := exactly(min(count, leftRows), wire.Sketch)
	if standardError > 0 {
		f.low, f.high, f.relativeError = max(0, count-spread*standardError), count+spread*standardError, standardError/f.rows
	}
	distinct, _, _ := s.distinct(right.Relation, right.Slots[0])
	return f.scale(leftShare * survival(rightShare, rightRows/max(1, distinct)))
}

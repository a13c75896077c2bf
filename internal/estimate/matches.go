package estimate

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/colsummary"
	"github.com/pgsketch/pgsketch/internal/wire"
	"github.com/pgsketch/pgsketch/joingraph"
)

// fromMatches estimates a left, semi or anti join of two relations on one column, from how many of the left
// rows' keys the right column has.
func (s *Session) fromMatches(tree *joingraph.Tree, mayGuess bool) figure {
	link := tree.Links[0]
	left, right := link.Members[0], link.Members[1]
	if link.Kind == joingraph.Full || len(left.Slots) != 1 {
		return figure{}
	}
	rights := s.summaries(right.Relation, right.Slots[0])
	matched, standardError, ok := colsummary.Matched(s.summaries(left.Relation, left.Slots[0]), rights)
	leftRows, rightRows := s.Relation(left.Relation).TotalRows, s.Relation(right.Relation).TotalRows
	leftShare, rightShare := s.base(left.Relation).rows/max(1, leftRows), s.base(right.Relation).rows/max(1, rightRows)
	if !ok || !mayGuess && leftShare*rightShare < 1 {
		return figure{}
	}
	distinct, _ := colsummary.Distinct(rights)
	kept := survival(rightShare, rightRows/max(1, distinct))
	count := min(matched, leftRows) * kept
	if link.Kind != joingraph.Semi {
		count = leftRows - count
	}
	f := exactly(count, wire.Sketch)
	if standardError > 0 {
		f.low, f.high, f.relativeError = max(0, count-spread*standardError), count+spread*standardError, standardError/count
	}
	if kept < 1 {
		f.low, f.high, f.guessed = 0, leftRows, kept
	}
	if f = f.scale(leftShare); link.Kind != joingraph.Left {
		return f
	}
	inner := s.fromSketches(asInner(tree), mayGuess)
	if !inner.ok() {
		return figure{}
	}
	total := figure{source: wire.Sketch, rows: f.rows + inner.rows, low: f.low + inner.low, high: f.high + inner.high, guessed: min(f.guessed, inner.guessed)}
	total.relativeError = math.Hypot(f.standardError(), inner.standardError()) / max(1, total.rows)
	return total
}

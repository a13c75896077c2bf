package estimate

import (
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/filter"
	"github.com/pgsketch/pgsketch/joingraph"
)

// rankedRow is a row of the relation that a plan reads in order, with the rows of the join that it gives.
type rankedRow struct {
	rank int64
	rows float64
}

// ranking numbers a column's values in the order in which they are read.
type ranking struct{ *wire.EarlyStop }

func (r ranking) of(value catalog.Value) int64 {
	switch {
	case value.Presence != catalog.Present && r.NullsFirst:
		return math.MinInt64
	case value.Presence != catalog.Present:
		return math.MaxInt64
	case r.Descending:
		return ^value.Num
	default:
		return value.Num
	}
}

// through returns the predicate for the values of a column whose rank is at most last.
func (r ranking) through(column int, last int64) *filter.Predicate {
	span := filter.Span{Low: math.MinInt64, High: last}
	if r.Descending {
		span = filter.Span{Low: ^last, High: math.MaxInt64}
	}
	within := &filter.Predicate{Op: filter.Within, Column: column, Spans: []filter.Span{span}}
	if r.of(catalog.Value{Presence: catalog.Null}) > last {
		return within
	}
	return &filter.Predicate{Op: filter.Or, Args: []*filter.Predicate{within, {Op: filter.IsNull, Column: column}}}
}

// ShareRead returns the least and the greatest share of a relation that a plan reads before it stops early, or nil
// if kept rows cannot tell. The two differ by ties and by sampling. filters are those of that relation.
func (s *Session) ShareRead(stop *wire.EarlyStop, filters []wire.Filter) *wire.Share {
	if !s.beginPass() {
		return nil
	}
	var bounds []wire.Filter
	for _, at := range stop.Bounds {
		bounds = append(bounds, filters[at])
	}
	matches, total := s.matchesInOrder(stop)
	if total == 0 {
		return nil
	}
	needed, margin := stop.Share*total, 0.0
	if s.anyLeaf(s.Known, isSampled) {
		unseen := s.unseen(s.Known)
		margin = 3*unseen + spread*math.Sqrt(needed*unseen)
	}
	all, least, most := s.rowsThrough(stop, bounds, math.MaxInt64), 0.0, 1.0
	if all == 0 {
		return nil
	}
	if needed > margin {
		if rank := rankOfRow(matches, needed-margin); rank > math.MinInt64 {
			least = s.rowsThrough(stop, bounds, rank-1) / all
		}
	}
	if needed+margin < total {
		most = s.rowsThrough(stop, bounds, rankOfRow(matches, needed+margin)) / all
	}
	return &wire.Share{Least: min(least, most, 1), Most: min(most, 1)}
}

// wholeTree returns the join tree of all relations, if kept rows can share its rows out among those of one.
func (s *Session) wholeTree(relation int) *joingraph.Tree {
	at := slices.IndexFunc(s.subplans, func(p subplan) bool { return p.set.Len() == len(s.Relations) })
	if at < 0 || s.subplans[at].tree == nil || s.SketchOnly || !s.allKept(s.Known) {
		return nil
	}
	tree := s.subplans[at].tree
	s.placeGates(tree)
	for _, link := range tree.Links {
		nullable := link.Kind == joingraph.Full || link.Kind != joingraph.Inner && link.Members[1].Side.Has(relation)
		if nullable || !s.answerable(link) {
			return nil
		}
	}
	return tree
}

func (s *Session) matchesInOrder(stop *wire.EarlyStop) (matches []rankedRow, total float64) {
	relation := stop.Column.Relation
	tree := s.wholeTree(relation)
	if tree == nil {
		return nil, 0
	}
	var inputs []input
	for _, link := range tree.Links {
		if at := link.Member(relation); at >= 0 {
			inputs = append(inputs, input{s.binding(link.Key), s.factor(tree, link, at)})
		}
	}
	for _, leaf := range s.Relations[relation] {
		ref, ok := leaf.ref([]int{stop.Column.Slot})
		if !ok || leaf.Shape.Columns[ref.Columns[0]].Type.HasBytes() {
			return nil, 0
		}
		for first, offsets := range s.visit(leaf, inputs).blocks {
			if s.Expired() {
				return nil, 0
			}
			weights := s.weights[:len(offsets)]
			s.weigh(weights, leaf, first, offsets, inputs)
			for i, offset := range offsets {
				if weights[i] > 0 {
					matches = append(matches, rankedRow{ranking{stop}.of(ref.Store.Value(first+int(offset), ref.Columns[0])), weights[i]})
					total += weights[i]
				}
			}
		}
	}
	return matches, total
}

// rowsThrough counts the relation's rows that pass the bounds and whose rank is at most last.
func (s *Session) rowsThrough(stop *wire.EarlyStop, bounds []wire.Filter, last int64) (rows float64) {
	for _, leaf := range s.Relations[stop.Column.Relation] {
		read := &Leaf{Shape: leaf.Shape, State: leaf.State, Columns: leaf.Columns, Clauses: Compile(bounds, leaf.Shape, leaf.Columns)}
		if last < math.MaxInt64 {
			read.Clauses = append(read.Clauses, Clause{Predicate: ranking{stop}.through(leaf.Columns[stop.Column.Slot], last), Selectivity: 1})
		}
		read.prepare(leaf.number)
		selected := s.selection(read)
		rows += fromKept(read, selected.count, s.blocks(selected.bitmap)).rows
	}
	return rows
}

// rankOfRow returns the rank at which the matches, taken in order, first add up to some rows. It reorders them.
func rankOfRow(matches []rankedRow, rows float64) int64 {
	for {
		pivot := matches[len(matches)/2].rank
		below, above := 0, len(matches)
		var rowsBelow, rowsAt float64
		for i := 0; i < above; {
			switch m := matches[i]; {
			case m.rank < pivot:
				matches[i], matches[below] = matches[below], m
				rowsBelow += m.rows
				below++
				i++
			case m.rank > pivot:
				above--
				matches[i], matches[above] = matches[above], m
			default:
				rowsAt += m.rows
				i++
			}
		}
		switch {
		case rows <= rowsBelow && below > 0:
			matches = matches[:below]
		case rows > rowsBelow+rowsAt && above < len(matches):
			matches, rows = matches[above:], rows-rowsBelow-rowsAt
		default:
			return pivot
		}
	}
}

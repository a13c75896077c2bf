package estimate

import (
	"iter"
	"math"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/filter"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/sample"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
	"github.com/pgsketch/pgsketch/joingraph"
	"github.com/pgsketch/pgsketch/simd"
)

const (
	blockWords = 64
	blockRows  = 64 * blockWords
	// maxSpans is the longest list of values that is looked up in a column's summary.
	maxSpans = 64
)

// selection is the kept rows of a leaf that pass its filter.
type selection struct {
	store  *keptrows.Store
	bitmap keptrows.Bitmap
	count  int
}

func (s *Session) selection(leaf *Leaf) *selection {
	if selected, ok := s.selections[leaf]; ok {
		return selected
	}
	store := leaf.State.Kept()
	bitmap := store.Select(leaf.keptFilter, &s.words)
	s.selections[leaf] = &selection{store, bitmap, bitmap.Count()}
	return s.selections[leaf]
}

// blocks yields the positions in a bitmap, a cache-sized block at a time, relative to the block's first. One
// such loop runs at a time.
func (w *Worker) blocks(bitmap keptrows.Bitmap) iter.Seq2[int, []uint32] {
	return func(yield func(int, []uint32) bool) {
		for word := 0; word < len(bitmap); word += blockWords {
			offsets := simd.Positions(w.offsets[:0], bitmap[word:min(word+blockWords, len(bitmap))])
			if len(offsets) > 0 && !yield(64*word, offsets) {
				return
			}
		}
	}
}

// base estimates one relation.
func (s *Session) base(relation int) result {
	total := exactly(0, wire.Exact)
	for _, leaf := range s.Relations[relation] {
		total = total.plus(leaf.size, 1)
	}
	return total
}

// Relation returns the row counts of a relation's leaves.
func (s *Session) Relation(relation int) (answer wire.RelationAnswer) {
	for _, leaf := range s.Relations[relation] {
		answer.TotalRows += float64(leaf.State.Rows)
		answer.LeafRows = append(answer.LeafRows, leaf.size.rows)
	}
	return answer
}

// SizeLeaves estimates how many rows of each leaf pass its filter, which all else builds on. It reports false if
// that needs a worker and none comes free.
func (s *Session) SizeLeaves() bool {
	for relation := range s.Known.All() {
		for _, leaf := range s.Relations[relation] {
			var ok bool
			if leaf.size, ok = s.sizeLeaf(leaf); !ok {
				return false
			}
		}
	}
	return true
}

func (s *Session) sizeLeaf(leaf *Leaf) (_ result, ok bool) {
	state := leaf.State
	if leaf.filter == nil {
		return exactly(float64(state.Rows), wire.Exact).scale(leaf.residual), true
	}
	if s.needsSketch(leaf) {
		if counter := usable(state, standing.ID(leaf.signature, nil)); counter != nil {
			rows := float64(counter.Rows) * survivors(state, counter)
			return exactly(rows, wire.Sketch).widen(drift(state, counter)).scale(leaf.residual), true
		}
	}
	if s.SketchOnly || state.Kept() == nil {
		return fromSummaries(leaf), true
	}
	if s.lookUpLeaf(leaf) {
		if f := fromFound(leaf); f.isGood() || !s.mayFetch() {
			return f, true
		}
	}
	subject := s.leafSubject(leaf)
	if f, ok := s.recall(subject); ok {
		return f, true
	}
	if !s.hasWorker() {
		return result{}, false
	}
	var f result
	if leaf.lookedUp {
		f = fromFound(leaf)
	} else {
		selected := s.selection(leaf)
		f = fromKept(leaf, selected.count, s.blocks(selected.bitmap))
	}
	if !f.isGood() {
		if positions, ok := s.fetchNamed(leaf); ok {
			f = exactly(float64(len(positions)), wire.Sample).scale(leaf.keptResidual)
			f.fetched = true
		}
	}
	s.remember(subject, figure{result: f, lookedUp: f.fetched})
	return f, true
}

// usable returns a table's sketch, unless it has drifted too far.
func usable(state *tablestate.Table, id string) *standing.Sketch {
	if sketch := state.Sketches[id]; sketch != nil && drift(state, sketch) <= tablestate.MaxDrift {
		return sketch
	}
	return nil
}

func drift(state *tablestate.Table, sketch *standing.Sketch) float64 {
	return float64(sketch.Drift) / float64(max(1, state.Rows))
}

// survivors returns the share of the rows counted by a sketch that still exist.
func survivors(state *tablestate.Table, sketch *standing.Sketch) float64 {
	if sketch.Lost == 0 {
		return 1
	}
	return float64(state.Rows) / float64(state.Rows+sketch.Lost)
}

// fromFound sizes a leaf from the kept rows that an index has found.
func fromFound(leaf *Leaf) result {
	if leaf.whole() {
		return exactly(float64(len(leaf.found)), wire.Exact).scale(leaf.keptResidual)
	}
	var found sample.Sum
	for _, position := range leaf.found {
		found.Add(leaf.State.Sample.At(int(position)), 1)
	}
	return sampledFew(found.Rows, found.Variance, 1/leaf.State.Sample.FloorUnder(leaf.keptFilter)).scale(leaf.keptResidual)
}

// fromKept sizes a leaf from the kept rows that pass its filter. Of a sample it takes their share of the weight,
// since the table's size is known.
func fromKept(leaf *Leaf, count int, blocks iter.Seq2[int, []uint32]) result {
	if leaf.whole() {
		return exactly(float64(count), wire.Exact).scale(leaf.keptResidual)
	}
	kept := leaf.State.Sample
	var selected sample.Sum
	for first, offsets := range blocks {
		for _, offset := range offsets {
			selected.Add(kept.At(first+int(offset)), 1)
		}
	}
	in, inVariance, all, allVariance := selected.Rows, selected.Variance, kept.Total().Rows, kept.Total().Variance
	size, unseen := float64(leaf.State.Rows), 1/kept.Floor()
	if kept.Rows.Live() == 0 {
		return sampled(0, 0, size/3)
	}
	// Where every sampled row passes, one that does not may still have been missed.
	share, outVariance := min(1, in/all), max(allVariance-inVariance, unseen*(unseen-1))
	variance := ((1-share)*(1-share)*inVariance + share*share*outVariance) * (size / all) * (size / all)
	f := sampled(share*size, variance, unseen)
	f.high = min(f.high, size)
	return f.scale(leaf.keptResidual)
}

// fromSummaries multiplies the selectivities of the clauses: from a column's summary where that can tell, and
// otherwise PostgreSQL's.
func fromSummaries(leaf *Leaf) result {
	size := float64(leaf.State.Rows)
	f := exactly(size, wire.Sketch)
	for i, clause := range leaf.Clauses {
		count, standardError, ok := countClause(leaf.State, clause.Predicate)
		switch {
		case !ok || count < 2*standardError:
			f = f.scale(clause.Selectivity)
		case i == 0:
			f.rows, f.low, f.high = count, max(0, count-spread*standardError), count+spread*standardError
			f = f.widen(leaf.State.DriftShare())
		default:
			f = f.scale(count / max(1, size))
		}
	}
	return f
}

func countClause(state *tablestate.Table, p *filter.Predicate) (count, standardError float64, ok bool) {
	if p == nil || p.Op != filter.Within && p.Op != filter.IsNull || len(p.Spans) > maxSpans {
		return 0, 0, false
	}
	defer tablestate.HoldSummaries(state)()
	summary := state.Summaries[p.Column : p.Column+1]
	if summary[0] == nil || state.DriftShare() > tablestate.MaxDrift {
		return 0, 0, false
	}
	if p.Op == filter.IsNull {
		count = float64(colsummary.NullCount(summary))
		if p.Negated {
			count = max(0, float64(state.Rows)-count)
		}
		return count, 0, true
	}
	for _, span := range p.Spans {
		n, e, ok := colsummary.RangeCount(summary, bound(span.Low, math.MinInt64), bound(span.High, math.MaxInt64))
		if !ok {
			return 0, 0, false
		}
		count, standardError = count+n, math.Hypot(standardError, e)
	}
	return min(count, float64(state.Rows)), standardError, true
}

func bound(num, open int64) catalog.Value {
	if num == open {
		return catalog.Value{Presence: catalog.Null}
	}
	return catalog.Value{Num: num}
}

// summaries returns that of one slot in each leaf of a relation. One that is missing or has drifted is nil.
func (q *Query) summaries(relation, slot int) (summaries []*colsummary.Summary) {
	for _, leaf := range q.Relations[relation] {
		var summary *colsummary.Summary
		if column := leaf.Columns[slot]; column >= 0 && leaf.State.DriftShare() <= tablestate.MaxDrift {
			summary = leaf.State.Summaries[column]
		}
		summaries = append(summaries, summary)
	}
	return summaries
}

// holdSummaries is tablestate.HoldSummaries for the leaves of some relations.
func (q *Query) holdSummaries(set joingraph.Set) (release func()) {
	var tables []*tablestate.Table
	for relation := range set.All() {
		for _, leaf := range q.Relations[relation] {
			tables = append(tables, leaf.State)
		}
	}
	return tablestate.HoldSummaries(tables...)
}

// ref names some slots in a leaf's kept rows. ok is false unless they can be read there.
func (l *Leaf) ref(slots []int) (ref keptrows.Ref, ok bool) {
	ref.Store = l.State.Kept()
	ref.Columns, ok = l.columns(slots)
	if !ok || ref.Store == nil || len(slots) == 0 {
		return ref, false
	}
	for _, column := range ref.Columns {
		ok = ok && ref.Store.Has(column, false)
	}
	return ref, ok
}

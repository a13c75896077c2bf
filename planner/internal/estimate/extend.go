package estimate

import (
	"math/bits"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/joingraph"
)

const (
	// A relation's sample holds all its selected rows up to this many times the size asked for. The variance of a
	// join comes mostly from the keys that its start leaves out.
	wholeStartRatio = 8
	// A step looks at up to this many rows for each that it is to keep, to make up for those that a filter rejects.
	maxDrawRatio = 16
	// maxSearch is how many rows an outer, semi or anti join may search for each tuple that it is to keep.
	maxSearch = 256
	// maxPassingIndex is the most rows that are indexed for one request, where there is no room to keep the index.
	maxPassingIndex = 1 << 15
)

// side is one leaf of the relation that a step joins.
type side struct {
	*Leaf
	place int
	keptrows.Ref
	index *keptrows.Index
	// selected is nil where the filter is cheaper to test row by row.
	selected keptrows.Bitmap
}

func (s *side) passes(position uint32) bool {
	switch at := int(position); {
	case at >= s.Store.Len():
		return false
	case s.selected != nil:
		return s.selected.Has(at)
	default:
		return s.Store.IsLive(at) && s.Store.Matches(s.keptFilter, at)
	}
}

// run is some rows that may match one tuple.
type run struct {
	positions []uint32
	side      *side
	tuple     uint32
	// fetched means that the positions are among the leaf's fetched rows, all of which pass its filter.
	fetched bool
}

func (r *run) matches(position uint32, key uint64) bool {
	if !r.fetched && !r.side.passes(position) {
		return false
	}
	own, ok := r.side.key(position, r.side.Ref.Columns)
	return ok && own == key
}

// startSample draws from the selected rows of one relation.
func (s *Session) startSample(relation, size int) *joinSample {
	selected, draws := 0, float64(size)/s.evenness(relation)
	for _, leaf := range s.Relations[relation] {
		if leaf.lookedUp {
			selected += len(leaf.found)
		} else {
			selected += s.selection(leaf).count
		}
	}
	width, seed := 1.0, uint64(relation+size)
	if selected > wholeStartRatio*size {
		width = max(1, float64(selected)/draws)
	}
	j := s.newJoinSample(nil, relation, int(float64(selected)/width)+2)
	points := newStrata(width, seed)
	for place, leaf := range s.Relations[relation] {
		take := func(position uint32) {
			j.add(0, rowAt(place, position), width*leaf.weight(position), width > 1 || leaf.byChance(position))
		}
		switch {
		case leaf.lookedUp:
			for ; points.next < float64(len(leaf.found)); points.advance() {
				take(leaf.found[int(points.next)])
			}
			points.next -= float64(len(leaf.found))
		default:
			points.drawFrom(s.selection(leaf).bitmap, take)
		}
		if sample := leaf.State.Sample; sample != nil {
			j.unseen = max(j.unseen, 1/sample.FloorUnder(leaf.keptFilter))
		}
	}
	s.steps -= j.len()
	if width > 1 {
		j.thinned, j.unseen = true, j.unseen*width
		j.thin(size, seed)
	}
	return j
}

// drawFrom lays the positions of a bitmap along the line, and takes those on which a point falls.
func (d *strata) drawFrom(bitmap keptrows.Bitmap, take func(position uint32)) {
	for i, word := range bitmap {
		count := float64(bits.OnesCount64(word))
		for passed := 0; d.next < count; d.advance() {
			for ; passed < int(d.next); passed++ {
				word &= word - 1
			}
			take(uint32(64*i + bits.TrailingZeros64(word)))
		}
		d.next -= count
	}
}

// evenness returns how much a kept row of a relation tells, on average, as a share of what it would if all had the
// same weight.
func (s *Session) evenness(relation int) float64 {
	evenness := 1.0
	for _, leaf := range s.Relations[relation] {
		if sample := leaf.State.Sample; sample != nil && sample.Rows.Live() > 0 {
			total := sample.Total()
			evenness = min(evenness, total.Rows*total.Rows/(float64(sample.Rows.Live())*(total.Variance+total.Rows)))
		}
	}
	return max(evenness, 1.0/wholeStartRatio)
}

func (l *Leaf) byChance(position uint32) bool {
	return l.State.Sample != nil && l.State.Sample.Jitter[position] > 0
}

// sides returns the leaves that a step joins, or nil if one cannot be searched.
func (s *Session) sides(last *step) []side {
	sides := make([]side, len(s.Relations[last.relation]))
	for place, leaf := range s.Relations[last.relation] {
		ref, ok := leaf.ref(last.slots)
		if !ok {
			return nil
		}
		sides[place] = side{Leaf: leaf, place: place, Ref: ref, index: s.index(ref)}
		if sides[place].index == nil {
			return nil
		}
		if !leaf.lookedUp {
			sides[place].selected = s.selection(leaf).bitmap
		}
	}
	return sides
}

func (s *Session) index(ref keptrows.Ref) *keptrows.Index {
	if index := s.Indexer.Index(ref); index != nil || ref.Store.Len() > maxPassingIndex {
		return index
	}
	for _, passing := range s.indexes[ref.Store] {
		if slices.Equal(passing.Columns(), ref.Columns) {
			return passing
		}
	}
	index := keptrows.NewIndex(ref)
	s.indexes[ref.Store], s.steps = append(s.indexes[ref.Store], index), s.steps-ref.Store.Len()
	return index
}

// extension is one step in the making.
type extension struct {
	*Session
	*step
	parent *joinSample
	sides  []side
	// keys has that of each tuple, and shares what its weight is multiplied by: 0 leaves it out. A tuple whose key
	// is NULL has a share and no runs.
	keys   []uint64
	shares []float64
	joins  []uint32 // the tuples whose key is not NULL
	// unseen is the most rows that a row missing from the runs would stand for.
	unseen float64
}

// extend joins one more relation to a sample, or returns nil. With fetch, it asks the server for the rows that a
// sampled table lacks.
func (s *Session) extend(parent *joinSample, last *step, size int, fetch bool) *joinSample {
	e := extension{Session: s, step: last, parent: parent, sides: s.sides(last), unseen: 1}
	if e.sides == nil || !e.readKeys() {
		return nil
	}
	s.runs = s.runs[:0]
	if !fetch || !e.fetchRuns() {
		s.runs, e.shares, e.unseen = s.runs[:0], nil, 1
		e.keptRuns()
	}
	if last.kind != joingraph.Inner && !e.seesAllMatches(size) {
		return nil
	}
	return e.draw(size)
}

func (e *extension) readKeys() bool {
	e.keys, e.joins = e.words.Take(e.parent.len()), e.codes.Take(e.parent.len())
	for i := range e.joins {
		e.joins[i] = uint32(i)
	}
	for part, equal := range e.equals {
		leaves, rows, joins := e.Relations[equal.Relation], e.column(e.parent, equal.Relation), e.joins[:0]
		var leaf *Leaf
		var ref keptrows.Ref
		for _, tuple := range e.joins {
			row := rows[tuple]
			if row == noRow {
				continue
			}
			if leaves[row>>32] != leaf {
				var ok bool
				leaf = leaves[row>>32]
				if ref, ok = leaf.ref([]int{equal.Slot}); !ok {
					return false
				}
			}
			if key, ok := leaf.key(uint32(row), ref.Columns); ok {
				if part > 0 {
					key = keymap.Combine(e.keys[tuple], key)
				}
				e.keys[tuple], joins = key, append(joins, tuple)
			}
		}
		e.joins = joins
		e.steps -= len(rows)
	}
	return true
}

func (e *extension) keptRuns() {
	for _, tuple := range e.joins {
		for i := range e.sides {
			e.addKeptRuns(tuple, &e.sides[i])
		}
	}
	for i := range e.sides {
		if sample := e.sides[i].State.Sample; sample != nil {
			for _, tuple := range e.joins {
				// Most keys have the least odds that there are, so the search seldom gets far.
				if e.unseen*sample.Floor() >= 1 {
					break
				}
				e.unseen = max(e.unseen, 1/sample.FloorOf(e.sides[i].Ref.Columns, e.keys[tuple]))
			}
		}
	}
}

type laterID struct {
	index *keptrows.Index
	key   uint64
}

func (e *extension) addKeptRuns(tuple uint32, to *side) {
	key := e.keys[tuple]
	if sorted := to.index.Sorted(key); len(sorted) > 0 {
		e.runs = append(e.runs, run{positions: sorted, side: to, tuple: tuple})
	}
	if !to.index.HasLater(key) {
		return
	}
	id := laterID{to.index, key}
	if e.later[id] == nil {
		e.later[id] = to.index.Later(key)
		e.steps -= len(e.later[id])
	}
	e.runs = append(e.runs, run{positions: e.later[id], side: to, tuple: tuple})
}

// seesAllMatches reports whether the runs can tell which tuples have no match, and soon enough.
func (e *extension) seesAllMatches(size int) bool {
	searched := 0.0
	for _, r := range e.runs {
		searched += min(float64(len(r.positions)), 1/r.side.selectivity())
	}
	return e.unseen == 1 && searched <= float64(maxSearch*size) &&
		!slices.ContainsFunc(e.sides, func(s side) bool { return s.keptResidual < 1 })
}

// selectivity returns the share of a leaf's rows that pass the part of its filter that kept rows can test.
func (l *Leaf) selectivity() float64 {
	return min(1, max(1, l.size.rows)/max(1, l.keptResidual*float64(l.State.Rows)))
}

func (e *extension) share(tuple uint32) float64 {
	if e.shares == nil {
		return 1
	}
	return e.shares[tuple]
}

// spacing returns how much weight lies between one row that is looked at and the next, or 0 if all are.
func (e *extension) spacing(size int) (width float64, rows int) {
	if e.kind == joingraph.Semi || e.kind == joingraph.Anti {
		return 0, 0
	}
	var mass, passing float64
	for _, r := range e.runs {
		weight := e.parent.weights[r.tuple] * e.share(r.tuple) * float64(len(r.positions))
		mass, rows = mass+weight, rows+len(r.positions)
		if !r.fetched {
			weight *= r.side.selectivity()
		}
		passing += weight
	}
	if passing == 0 {
		return 0, 0
	}
	draws := float64(size) * min(maxDrawRatio, mass/passing/e.evenness(e.relation))
	if float64(rows) <= 2*draws {
		return 0, rows
	}
	return mass / draws, int(draws)
}

func (e *extension) draw(size int) *joinSample {
	width, room := e.spacing(size)
	if e.kind != joingraph.Inner {
		room += e.parent.len()
	}
	seed := keymap.Combine(uint64(e.from), uint64(e.relation+size))
	j, points, runs, twins := e.newJoinSample(e.parent, e.relation, room+2), newStrata(width, seed), e.runs, e.twins()
	for tuple := range uint32(e.parent.len()) {
		end := 0
		for end < len(runs) && runs[end].tuple == tuple {
			end++
		}
		own, share := runs[:end], e.share(tuple)
		runs = runs[end:]
		weight := e.parent.weights[tuple] * share
		if weight == 0 {
			continue
		}
		if e.kind != joingraph.Inner {
			matched := e.anyMatch(own)
			if matched == (e.kind == joingraph.Semi) {
				j.add(tuple, noRow, weight, share > 1)
			}
			if !matched || e.kind != joingraph.Left {
				continue
			}
		}
		for i := range own {
			r := &own[i]
			if weight >= width {
				for _, position := range r.positions {
					e.take(j, r, position, weight, share > 1, twins)
				}
				continue
			}
			length := weight * float64(len(r.positions))
			for ; points.next < length; points.advance() {
				e.take(j, r, r.positions[min(int(points.next/weight), len(r.positions)-1)], width, true, twins)
			}
			points.next -= length
		}
	}
	e.steps -= room / 2
	for tuple, share := range e.shares {
		if share > 1 {
			j.unseen = max(j.unseen, share*e.parent.weights[tuple])
		}
	}
	j.thinned, j.unseen = j.thinned || width > 0, max(j.unseen, width)*e.unseen
	j.thin(size, seed)
	return j
}

func (e *extension) anyMatch(runs []run) bool {
	for i := range runs {
		for _, position := range runs[i].positions {
			e.steps--
			if runs[i].matches(position, e.keys[runs[i].tuple]) {
				return true
			}
		}
	}
	return false
}

// take adds a row to a tuple, if it matches.
func (e *extension) take(j *joinSample, r *run, position uint32, weight float64, byChance bool, twins []int) {
	if !r.matches(position, e.keys[r.tuple]) {
		return
	}
	if r.fetched || r.side.whole() || e.holds(r, position, twins) {
		weight *= r.side.keptResidual
	} else {
		weight, byChance = weight*r.side.weight(position), byChance || r.side.byChance(position)
	}
	if weight > 0 {
		j.add(r.tuple, rowAt(r.side.place, position), weight, byChance)
	}
}

// twins returns the parent's relations that read a sample which this step reads too.
func (e *extension) twins() (relations []int) {
	for relation := range (e.subplans[e.from].set & e.sampled).All() {
		if e.anyLeaf(joingraph.Only(relation), func(l *Leaf) bool {
			return slices.ContainsFunc(e.sides, func(s side) bool { return s.State == l.State })
		}) {
			relations = append(relations, relation)
		}
	}
	return relations
}

// holds reports whether a tuple has a sampled row already. It was drawn once, so its weight counts once.
func (e *extension) holds(r *run, position uint32, twins []int) bool {
	for _, relation := range twins {
		row := e.column(e.parent, relation)[r.tuple]
		if row != noRow && uint32(row) == position && e.Relations[relation][row>>32].State == r.side.State {
			return true
		}
	}
	return false
}

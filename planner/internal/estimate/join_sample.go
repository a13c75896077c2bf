package estimate

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/base/mix"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
)

// A row of a relation is its leaf's place in the upper half of a word and its position in the lower.
const noRow = math.MaxUint64 // what a left join pads with

func rowAt(leaf int, position uint32) uint64 { return uint64(leaf)<<32 | uint64(position) }

// joinSample is a weighted sample of the result rows of a sub-plan. It is made from that of a smaller one by looking
// its keys up in an index, so it costs its own size whatever the tables' is. This is the index-based join sampling of
// Leis, Radke, Gubichev, Kemper and Neumann.
type joinSample struct {
	result
	parent   *joinSample // nil for one relation
	relation int         // that was joined last

	// These have an element for each tuple. The tuples are in the order of their parents.
	parents []uint32
	last    []uint64 // the row of relation
	weights []float64
	// draws numbers the first random choice that a tuple owes its place to, or is 0 if there was none. The tuples
	// of one draw stand or fall together.
	draws   []uint32
	columns [][]uint64 // the rows of the other relations, once needed

	lastDraw uint32
	// unseen is about how many rows a tuple that is missing would stand for. At 1 none is missing.
	unseen float64
	// thinned means that a larger sample would have more tuples, and inexact that some relation is not kept whole.
	thinned, inexact bool
}

func (s *Session) newJoinSample(parent *joinSample, relation, room int) *joinSample {
	j := &joinSample{
		parent: parent, relation: relation, unseen: 1, inexact: s.sampled.Has(relation),
		parents: s.codes.Take(room)[:0], last: s.words.Take(room)[:0], weights: s.floats.Take(room)[:0], draws: s.codes.Take(room)[:0],
	}
	if parent != nil {
		j.lastDraw, j.unseen, j.thinned, j.inexact = parent.lastDraw, parent.unseen, parent.thinned, j.inexact || parent.inexact
	}
	return j
}

func (j *joinSample) len() int { return len(j.weights) }

// add appends a tuple. byChance says that this step might have left it out.
func (j *joinSample) add(parent uint32, row uint64, weight float64, byChance bool) {
	var draw uint32
	if j.parent != nil {
		draw = j.parent.draws[parent]
	}
	if draw == 0 && byChance {
		j.lastDraw++
		draw = j.lastDraw
	}
	j.parents, j.last, j.weights, j.draws = append(j.parents, parent), append(j.last, row), append(j.weights, weight), append(j.draws, draw)
}

// column returns the row that each tuple has of a relation.
func (s *Session) column(j *joinSample, relation int) []uint64 {
	if relation == j.relation {
		return j.last
	}
	if j.columns == nil {
		j.columns = make([][]uint64, len(s.Relations))
	}
	if j.columns[relation] == nil {
		inherited, rows := s.column(j.parent, relation), s.words.Take(j.len())
		for i, parent := range j.parents {
			rows[i] = inherited[parent]
		}
		j.columns[relation] = rows
	}
	return j.columns[relation]
}

// strata draws one point at random from each stretch of a line.
type strata struct {
	width float64
	// next is the distance to the next point, and rest that from there to the end of its stretch.
	next, rest float64
	state      uint64
}

func newStrata(width float64, seed uint64) strata {
	d := strata{width: width, state: mix.Bits(seed)}
	d.advance()
	return d
}

func (d *strata) advance() {
	d.state++
	offset := d.width * float64(mix.Bits(d.state)>>11) / (1 << 53)
	d.next, d.rest = d.next+d.rest+offset, d.width-offset
}

// thin leaves about a number of tuples, each with odds in proportion to its weight.
func (j *joinSample) thin(size int, seed uint64) {
	if 2*j.len() <= 3*size {
		return
	}
	var total float64
	for _, weight := range j.weights {
		total += weight
	}
	points, kept := newStrata(total/float64(size), ^seed), 0
	for i, weight := range j.weights {
		if weight < points.width {
			var drawn float64
			for ; points.next < weight; points.advance() {
				drawn += points.width
			}
			points.next -= weight
			if weight = drawn; drawn > 0 && j.draws[i] == 0 {
				j.lastDraw++
				j.draws[i] = j.lastDraw
			}
		}
		if weight > 0 {
			j.parents[kept], j.last[kept], j.weights[kept], j.draws[kept] = j.parents[i], j.last[i], weight, j.draws[i]
			kept++
		}
	}
	j.parents, j.last, j.weights, j.draws = j.parents[:kept], j.last[:kept], j.weights[:kept], j.draws[:kept]
	j.thinned, j.unseen = true, max(j.unseen, points.width)
}

// sum sets the result. It takes the draws as independent, which overrates the error where most of them survive.
func (j *joinSample) sum() {
	var total, variance, ofDraw float64
	for i, weight := range j.weights {
		total += weight
		if j.draws[i] == 0 {
			continue
		}
		ofDraw += weight
		if i+1 == j.len() || j.draws[i+1] != j.draws[i] {
			variance, ofDraw = variance+ofDraw*ofDraw*(1-1/max(j.unseen, weight)), 0
		}
	}
	if j.inexact || j.thinned {
		j.result = sampledFew(total, variance, j.unseen)
	} else {
		j.result = exactly(total, wire.Exact)
	}
}

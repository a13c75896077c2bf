package estimate

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
	"github.com/pgsketch/pgsketch/joingraph"
)

// maxHashedRows is the most kept rows that are hashed at plan time to stand in for a sketch.
const maxHashedRows = 1 << 17

// maxSamplingError is the most that a sample which is hashed may add to the relative error.
const maxSamplingError = 0.25

// countersPerStep is how many counters of a row are worked through, in all five rows, in the time of a step.
const countersPerStep = 2

// fromSketches estimates a tree from standing sketches. With mayGuess, an unfiltered sketch times a selectivity
// may stand in for a filtered one.
func (s *Session) fromSketches(tree *joingraph.Tree, mayGuess bool) result {
	if tree == nil {
		return result{}
	}
	if len(tree.Links) == 1 && tree.Links[0].Kind != joingraph.Inner {
		return s.fromMatches(tree, mayGuess)
	}
	a := s.assemble(tree, mayGuess, true)
	if a == nil && mayGuess {
		a = s.assemble(tree, mayGuess, false)
	}
	if a != nil {
		return a.estimate()
	}
	return result{}
}

// assembly collects the inputs of one sub-plan.
type assembly struct {
	*Session
	layout                  *convsketch.Layout
	relations               []convsketch.Relation
	mayGuess, mayHashSample bool
	heavy                   map[*joingraph.Link]*convsketch.Heavy
	// fromRows hashes kept rows. It waits until the sub-plan is known to have all its other inputs.
	fromRows                      []func()
	selectivity, survivors, drift float64
	// rowWeight is the product of the selectivities that hashed rows are weighted by.
	rowWeight float64
	// hashedSample has the relation whose sample is hashed, if any.
	hashedSample  joingraph.Set
	samplingError float64
	// counters and tuples are the steps that the standing sketches and the rows held exactly will take.
	counters, tuples int
}

// assemble finds the inputs of an inner join, or returns nil.
func (s *Session) assemble(tree *joingraph.Tree, mayGuess, mayHashSample bool) *assembly {
	layout := s.layout(tree)
	if layout == nil {
		return nil
	}
	a := &assembly{
		Session: s, layout: layout, relations: make([]convsketch.Relation, len(s.Relations)),
		mayGuess: mayGuess, mayHashSample: mayHashSample,
		heavy: map[*joingraph.Link]*convsketch.Heavy{}, selectivity: 1, survivors: 1, rowWeight: 1,
	}
	for relation := range tree.Relations.All() {
		if !a.add(&a.relations[relation], relation, layout.Roles(relation)) {
			return nil
		}
	}
	if a.hashedSample != 0 {
		// Without a standing sketch, this would only be a slower way to count the same rows.
		if a.counters == 0 {
			return nil
		}
		for _, leaf := range s.Relations[a.hashedSample.First()] {
			if !leaf.whole() {
				a.samplingError = max(a.samplingError, s.samplingErrorOf(leaf, layout.Roles(a.hashedSample.First())))
			}
		}
		// The other relations' filters leave fewer of the sampled rows.
		a.samplingError /= math.Sqrt(s.filteredShare(tree.Relations &^ a.hashedSample))
		if a.samplingError > maxSamplingError {
			return nil
		}
	}
	for _, pending := range a.fromRows {
		pending()
	}
	return a
}

func (s *Session) filteredShare(set joingraph.Set) float64 {
	share := 1.0
	for relation := range set.All() {
		share *= max(1, s.base(relation).rows) / max(1, s.tableRows(relation))
	}
	return share
}

func (a *assembly) estimate() result {
	a.steps -= a.counters + a.tuples
	estimate := a.estimator.Estimate(a.layout, a.relations, func(link *joingraph.Link) *convsketch.Heavy { return a.heavy[link] })
	f := exactly(estimate.Median()*a.survivors, wire.Sketch)
	if estimate.Correlations > 0 {
		f.source = wire.SketchFFT
	}
	f.low, f.high = estimate.Interval()
	f.low *= a.survivors
	if least := slices.Min(estimate.Rows[:]); least < 0 {
		// No count is negative, so the noise is at least this large, even where all five rows are below zero.
		f.high = max(f.high, -least)
	}
	if f.high > f.low {
		// Five rows can agree by luck, so their whole span has a say as well.
		f.relativeError = max(estimate.StandardError(), (f.high-f.low)/16) / estimate.Median()
	}
	return f.widen(math.Hypot(a.drift, a.samplingError)).weighted(a.rowWeight).scale(a.selectivity)
}

func (a *assembly) add(to *convsketch.Relation, relation int, roles []convsketch.Role) bool {
	var wanted, held, counted, surviving float64
	rowWeight := 1.0
	for _, leaf := range a.Relations[relation] {
		f, passing := fitRoles(leaf, roles), leaf.size.rows
		sketch := a.take(to, leaf, standing.ID(leaf.signature, f.keys), f, roles)
		if sketch == nil && a.mayHash(relation, leaf) {
			if !a.takeRows(to, leaf, roles) {
				return false
			}
			wanted, held, rowWeight = wanted+passing, held+passing, min(rowWeight, leaf.keptResidual)
			continue
		}
		share := leaf.residual
		if sketch == nil && a.mayGuess {
			sketch, share = a.take(to, leaf, standing.ID("", f.keys), f, roles), passing/max(1, float64(leaf.State.Rows))
		}
		if sketch == nil {
			return false
		}
		size := float64(sketch.Rows)
		wanted, held = wanted+size*share, held+size
		counted, surviving = counted+size, surviving+size*survivors(leaf.State, sketch)
		a.drift = max(a.drift, drift(leaf.State, sketch))
	}
	a.rowWeight *= rowWeight
	if held > 0 {
		a.selectivity *= wanted / held
	}
	if counted > 0 {
		a.survivors *= surviving / counted
	}
	return true
}

// mayHash reports whether a leaf that has no sketch for its filter is to be sketched now, from its kept rows. One
// sample can be: two would not have kept the rows that join each other.
func (a *assembly) mayHash(relation int, leaf *Leaf) bool {
	if a.SketchOnly || leaf.State.Kept() == nil || a.selection(leaf).count > maxHashedRows {
		return false
	}
	if leaf.whole() {
		return true
	}
	if !a.mayHashSample || a.hashedSample&^joingraph.Only(relation) != 0 || a.selection(leaf).count < enoughKept {
		return false
	}
	a.hashedSample = joingraph.Only(relation)
	return true
}

// samplingErrorOf guesses the relative error that a leaf's sample gives a join. It takes a row to join as many others
// as its keys have in their domains.
func (s *Session) samplingErrorOf(leaf *Leaf, roles []convsketch.Role) float64 {
	var keys []*tablestate.Key
	for _, role := range roles {
		if ref, ok := leaf.ref(role.Slots); ok && leaf.State.Key(ref.Columns) != nil {
			keys = append(keys, leaf.State.Key(ref.Columns))
		}
	}
	const looks = 1024
	sample, selected := leaf.State.Sample, s.selection(leaf)
	points := newStrata(max(1, float64(selected.count)/looks), 0)
	var total, variance float64
	points.drawFrom(selected.bitmap, func(position uint32) {
		rows := sample.Weights[position]
		for _, key := range keys {
			value, _ := sample.Rows.Key(int(position), key.Columns)
			rows *= key.Profile.RatioOf(value)
		}
		total, variance = total+rows, variance+rows*rows*sample.Jitter[position]
	})
	s.steps -= looks
	return math.Sqrt(variance/points.width) / max(1, total)
}

// take adds a leaf's standing sketch to a relation, and returns it. It returns nil if there is none that fits.
func (a *assembly) take(to *convsketch.Relation, leaf *Leaf, id string, f fit, roles []convsketch.Role) *standing.Sketch {
	sketch := usable(leaf.State, id)
	if sketch == nil {
		return nil
	}
	exact, rest, ok := sketch.Read(f.variant)
	if !ok {
		return nil
	}
	keys := make([][]uint64, len(roles))
	for i, role := range f.roles {
		keys[role] = exact.Keys[i]
		// A rest holds no heavy key, so all those at a link must agree on which keys are heavy.
		if link, heavy := roles[role].Link, sketch.Profiles[i].Heavy; rest != nil {
			a.heavy[link] = cmp.Or(a.heavy[link], heavy)
			if a.heavy[link] != heavy {
				return nil
			}
		}
	}
	exact.Keys, a.counters, a.tuples = keys, a.counters+sketch.Width()/countersPerStep, a.tuples+len(exact.Weights)
	to.Exact = append(to.Exact, exact)
	if rest != nil {
		to.Rest = append(to.Rest, rest)
	}
	return sketch
}

func (a *assembly) takeRows(to *convsketch.Relation, leaf *Leaf, roles []convsketch.Role) bool {
	var keys [][]int
	for _, role := range roles {
		if _, ok := leaf.ref(role.Slots); !ok {
			return false
		}
		keys = append(keys, role.Slots)
	}
	a.fromRows = append(a.fromRows, func() {
		tuples, _ := a.selectedTuples(leaf, keys)
		to.Exact, a.tuples = append(to.Exact, tuples), a.tuples+len(tuples.Weights)
	})
	return true
}

type tuplesID struct {
	leaf *Leaf
	keys string
}

// selectedTuples returns some keys of a leaf's selected rows, leaving out the rows in which one is NULL.
func (s *Session) selectedTuples(leaf *Leaf, keys [][]int) (tuples convsketch.Tuples, ok bool) {
	id := tuplesID{leaf, fmt.Sprint(keys)}
	tuples, ok = s.tuples[id]
	if ok {
		return tuples, true
	}
	selected := s.selection(leaf)
	refs := make([]keptrows.Ref, len(keys))
	for i, slots := range keys {
		refs[i], ok = leaf.ref(slots)
		if !ok {
			return tuples, false
		}
		tuples.Keys = append(tuples.Keys, s.words.Take(selected.count))
	}
	tuples.Weights = s.floats.Take(selected.count)
	n := 0
	for first, offsets := range s.blocks(selected.bitmap) {
		s.weigh(tuples.Weights[n:n+len(offsets)], leaf, first, offsets, nil)
		from := n
		for i, offset := range offsets {
			joins := true
			for k := 0; k < len(refs) && joins; k++ {
				tuples.Keys[k][n], joins = selected.store.Key(first+int(offset), refs[k].Columns)
			}
			tuples.Weights[n] = tuples.Weights[from+i]
			if joins && tuples.Weights[n] > 0 {
				n++
			}
		}
	}
	for k := range tuples.Keys {
		tuples.Keys[k] = tuples.Keys[k][:n]
	}
	tuples.Weights = tuples.Weights[:n]
	s.tuples[id] = tuples
	return tuples, true
}

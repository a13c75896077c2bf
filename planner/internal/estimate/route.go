package estimate

import (
	"cmp"
	"slices"

	"github.com/pgsketch/pgsketch/joingraph"
)

const (
	// A join sample has about firstSize tuples at level 0, and eight times as many at each further one.
	firstSize = 512
	levels    = 4
	// skewPenalty is how much more variance a tuple is taken to add if it finds many rows than if it finds one.
	skewPenalty = 8
	// largeRows is how many kept rows make a table large, and smallShare is a small part of one.
	largeRows  = 1 << 17
	smallShare = 0.15
)

// route is how a sub-plan is sampled, and the samples so far.
type route struct {
	last    *step // nil for one relation
	samples [levels]*joinSample
	level   int // the highest that has one
	tried   bool
}

func (r *route) best() *joinSample { return r.samples[r.level] }

func sizeAt(level int) int { return firstSize << (3 * level) }

// route returns that of a sub-plan. Its best sample is nil if there can be none.
func (s *Session) route(number int) *route {
	if s.routes == nil {
		s.routes = make([]route, len(s.subplans))
	}
	r, p := &s.routes[number], &s.subplans[number]
	if r.tried {
		return r
	}
	r.tried = true
	if !s.allKept(p.set) {
		return r
	}
	if p.set.Len() == 1 {
		r.samples[0] = s.finish(s.startSample(p.set.First(), firstSize), p.set)
		return r
	}
	for _, last := range s.rankSteps(p) {
		j := s.finish(s.extend(s.route(last.from).samples[0], last, firstSize, false), p.set)
		if j != nil && (r.last == nil || j.isBetterThan(r.samples[0].result)) {
			r.last, r.samples[0] = last, j
		}
		// Larger sub-plans rank their steps by what the pairs have found, but a pair has to try.
		if j != nil && (p.set.Len() > 2 || j.isGood()) {
			break
		}
	}
	return r
}

func (s *Session) finish(j *joinSample, set joingraph.Set) *joinSample {
	if j != nil {
		j.sum()
		j.result = s.admitGuesses(j.result, set)
	}
	return j
}

// rankSteps returns the steps that can make a sub-plan's sample, the most promising first.
func (s *Session) rankSteps(p *subplan) []*step {
	var variances [joingraph.MaxRelations]float64
	steps := make([]*step, 0, len(p.steps))
	for i := range p.steps {
		last := &p.steps[i]
		if parent := s.route(last.from).samples[0]; parent != nil {
			steps, variances[last.relation] = append(steps, last), s.expectedVariance(parent, last, p.set.Len() == 2)
			// An index of a large table is worth its memory only for keys that pick a small part of it.
			from := s.subplans[last.from].set
			if own := s.keptRows(joingraph.Only(last.relation)); own > max(largeRows, s.keptRows(from)) && s.filteredShare(from) > smallShare {
				variances[last.relation] += goodError * goodError
			}
		}
	}
	slices.SortStableFunc(steps, func(a, b *step) int { return cmp.Compare(variances[a.relation], variances[b.relation]) })
	return steps
}

// expectedVariance guesses the relative variance of the sample that a step would give. It serves only to rank steps.
func (s *Session) expectedVariance(parent *joinSample, last *step, isPair bool) float64 {
	own, neighbour := joingraph.Only(last.relation), last.equals[0].Relation
	if parent.len() == 0 {
		// No step makes anything of nothing, but one can be surer of that than another.
		return (parent.unseen - 1) * firstSize
	}
	// matches is the rows that a tuple finds, and kept the share of them that is kept.
	matches := s.base(last.relation).rows / max(1, s.tableRows(neighbour))
	if pair, ok := s.numbers[own|joingraph.Only(neighbour)]; ok && !isPair {
		if j := s.route(pair).samples[0]; j != nil {
			matches = max(j.rows, 0.5) / max(1, s.base(neighbour).rows)
		}
	}
	kept := 1 / s.unseen(own)
	variance := parent.relativeError * parent.relativeError
	tuples := float64(parent.len())
	if parent.unseen == 1 && kept == 1 {
		if tuples*matches <= firstSize {
			return 0
		}
		return 1.0 / firstSize
	}
	if s.tableRows(last.relation) > s.tableRows(neighbour) {
		variance *= skewPenalty
	}
	return variance + 1/min(firstSize, tuples*max(matches*kept, 1e-9))
}

func (s *Session) tableRows(relation int) (rows float64) {
	for _, leaf := range s.Relations[relation] {
		rows += float64(leaf.State.Rows)
	}
	return rows
}

// deepen returns a sub-plan's sample at a level, along its route. It is nil if a step fails.
func (s *Session) deepen(number, level int) *joinSample {
	r, set := s.route(number), s.subplans[number].set
	switch {
	case r.samples[level] != nil || r.best() == nil:
		return r.samples[level]
	case !r.best().thinned && r.level < level:
		return r.best()
	case r.last == nil:
		r.samples[level] = s.finish(s.startSample(set.First(), sizeAt(level)), set)
	default:
		if parent := s.deepen(r.last.from, level); parent != nil {
			r.samples[level] = s.finish(s.extend(parent, r.last, sizeAt(level), false), set)
		}
	}
	if r.samples[level] != nil {
		r.level = max(r.level, level)
	}
	return r.samples[level]
}

// deepeningCost guesses the steps that deepen would take.
func (s *Session) deepeningCost(number, level int) int {
	r := s.route(number)
	if r.samples[level] != nil || !r.best().thinned {
		return 0
	}
	cost := min(r.best().len()<<(3*max(0, level-r.level)), sizeAt(level))
	if r.last == nil {
		return cost
	}
	parent := s.route(r.last.from)
	tuples := parent.best().len()
	if parent.best().thinned {
		tuples = min(tuples<<(3*max(0, level-parent.level)), sizeAt(level))
	}
	return cost + 2*tuples + s.deepeningCost(r.last.from, level)
}

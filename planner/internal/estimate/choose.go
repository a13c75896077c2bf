package estimate

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/joingraph"
)

// Work is counted in steps, so that equal data gives equal figures however busy the machine is. A step is one row
// looked up by key, or a pass over rowsPerPassStep rows.
const (
	rowsPerPassStep = 8
	// Where passes are too dear, every sub-plan gets a small join sample, and so many steps go to improving them.
	improvingSteps  = 100_000
	stepsPerSubplan = 400
	// cycleSteps is for the cycles among trees that are counted exactly.
	cycleSteps = 600_000
	// sketchSteps is for the sketches that go beside cheap passes.
	sketchSteps = 600_000
	// fetchSteps is for joining the rows that the server sends, and cheapFetchSteps the same where passes took little.
	fetchSteps      = 100_000
	cheapFetchSteps = 1_000_000
	// goodError is the relative error at which a figure is left as it is, and fineError that at which even a cheap
	// query does not look at its sketches.
	goodError = 0.1
	fineError = 0.02
	// poorError is that at which the server is asked even though no filter is rare.
	poorError = 0.25
	// A sub-plan can change the plan if one through it may handle no more than this many times the rows of the best.
	rivalRatio = 4
)

// Effort is the most steps that a query's passes may take in all, if it is to be counted by passes.
type Effort struct {
	// ExactPasses is for whole tables, and SampledPasses for a query whose figures have an error in any case.
	ExactPasses, SampledPasses int
}

// DefaultEffort is about 10 ms and 2 ms.
var DefaultEffort = Effort{ExactPasses: 600_000, SampledPasses: 150_000}

// draft is a figure that may yet be improved.
type draft struct {
	result
	// fresh means that it has been worked out in this request, and final that it is not to be improved.
	fresh, final bool
}

// Plans estimates the sub-plans, smallest first, until the time runs out. Their figures are cached, so the next
// request gets further.
func (s *Session) Plans() []wire.Plan {
	drafts, isOpen := make([]draft, 0, len(s.subplans)), false
	for _, p := range s.subplans {
		if s.Expired() {
			break
		}
		drafts = append(drafts, s.draft(p))
		isOpen = isOpen || !drafts[p.number].final
	}
	if isOpen {
		s.improve(drafts)
	}
	plans := make([]wire.Plan, 0, len(drafts))
	for i, d := range drafts {
		if d.fresh && (d.final || d.ok() && d.isGood() || !s.Expired()) {
			s.remember(s.subplanSubject(s.subplans[i]), figure{result: d.result, lookedUp: d.fetched})
		}
		if d.ok() {
			plans = append(plans, d.plan(s.subplans[i].set))
		}
	}
	return plans
}

// draft estimates a sub-plan in the cheapest way that applies.
func (s *Session) draft(p subplan) draft {
	if p.set.Len() == 1 {
		return draft{result: s.base(p.set.First()), final: true}
	}
	subject := s.subplanSubject(p)
	if f, ok := s.recall(subject); ok {
		return draft{result: f, final: true}
	}
	before := *s.lookups.steps
	if f, ok := s.lookUp(p); ok && (f.isGood() || !s.mayFetch()) {
		if before-*s.lookups.steps > stepsWorthCaching {
			s.remember(subject, figure{result: f, lookedUp: true})
		}
		return draft{result: f, final: true}
	}
	waits := s.Worker == nil
	if !s.beginPass() {
		return draft{final: true}
	}
	// The request that had the worker may have been working on the same.
	if waits {
		if f, ok := s.recall(subject); ok {
			return draft{result: f, final: true}
		}
	}
	s.makeRoom()
	if !s.allKept(p.set) {
		return draft{s.fromSketches(p.tree, true), true, true}
	}
	if p.tree != nil && s.passesAreCheap() {
		f := s.fromRows(p.tree)
		return draft{f, true, f.source == wire.Exact}
	}
	if j := s.route(p.number).best(); j != nil {
		return draft{j.result, true, j.unseen == 1}
	}
	return draft{fresh: true}
}

func (s *Session) makeRoom() {
	if s.inUse() > 3*s.Budget/4 {
		s.forget()
	}
}

// improve spends the query's steps on the figures that are not good yet and can change the plan.
func (s *Session) improve(drafts []draft) {
	isCheap, target := s.passesAreCheap(), goodError
	s.steps = improvingSteps + stepsPerSubplan*len(drafts)
	if isCheap && s.sampled == 0 {
		s.steps, target = cycleSteps, 0
	}
	rivals := s.rivals(drafts, isCheap)
	improveBy := func(target float64, method func(p subplan, f result) result) {
		for _, number := range rivals {
			if d := &drafts[number]; !s.Expired() && (!d.ok() || d.relativeError > target) {
				s.makeRoom()
				d.result = method(s.subplans[number], d.result)
			}
		}
	}
	// apart gives a method steps of its own, and returns those that it leaves.
	apart := func(own int, target float64, method func(p subplan, f result) result) (left int) {
		shared := s.steps
		s.steps = own
		improveBy(target, method)
		left, s.steps = s.steps, shared
		return left
	}
	forFetching := fetchSteps
	if isCheap {
		// The passes have left time for sketches beside them, and for more of the server's rows.
		forFetching = cheapFetchSteps
		apart(sketchSteps, fineError, s.bySketches)
		rivals = s.rivals(drafts, s.sampled == 0)
		improveBy(target, s.byJoinSample(0))
	}
	improveBy(target, s.byJoinSample(1))
	forFetching = apart(forFetching, goodError, s.byFetching(s.rarest))
	if !isCheap {
		improveBy(goodError, s.bySketches)
	}
	improveBy(target, s.byJoinSample(2))
	if !isCheap {
		improveBy(goodError, s.byAffordablePass)
	}
	improveBy(target, s.byJoinSample(3))
	apart(forFetching, poorError, s.byFetching(s.smallestWhole))
	for _, number := range rivals {
		if d := drafts[number]; !d.isGood() || d.source > wire.Sample {
			s.wanting = append(s.wanting, s.subplans[number])
		}
	}
}

func (s *Session) byJoinSample(level int) func(subplan, result) result {
	return func(p subplan, f result) result {
		if s.steps <= 0 || s.route(p.number).best() == nil || s.deepeningCost(p.number, level) > s.steps {
			return f
		}
		return orBetter(f, s.deepen(p.number, level))
	}
}

// byFetching starts from the relation that pick returns for a sub-plan, if any.
func (s *Session) byFetching(pick func(joingraph.Set) int) func(subplan, result) result {
	return func(p subplan, f result) result {
		start := pick(p.set)
		if p.set&s.sampled == 0 || start < 0 || s.steps <= 0 || s.fetches == 0 && !s.mayFetch() {
			return f
		}
		return orBetter(f, s.fetchedSample(p.number, start))
	}
}

func orBetter(f result, j *joinSample) result {
	if j != nil && j.isBetterThan(f) {
		return j.result
	}
	return f
}

func (s *Session) bySketches(p subplan, f result) result {
	if p.tree == nil || p.set&s.sampled == 0 || s.steps <= 0 && f.ok() {
		return f
	}
	// Where a sample is noisy, its filters are selective, which is just where independence is the worst guess.
	return better(f, s.fromSketches(p.tree, !f.ok()))
}

func (s *Session) byAffordablePass(p subplan, f result) result {
	if p.tree == nil {
		return f
	}
	// A sub-plan that has no figure yet may overdraw the steps.
	cost := s.passCost(p.tree)
	if f.ok() && s.sampled != 0 && s.anyLeaf(p.set, isTooLargeToCode) {
		return f
	}
	if cost > s.steps && (f.ok() || cost > s.steps+improvingSteps) {
		return f
	}
	s.steps -= cost
	if fromRows := s.fromRows(p.tree); fromRows.isBetterThan(f) {
		return fromRows
	}
	return f
}

// rivals returns the sub-plans whose figures are not final, those on the cheapest plans first. It takes a plan's cost
// to be the rows of its joins. Unless all are wanted, it leaves out those that only much dearer plans have.
func (s *Session) rivals(drafts []draft, all bool) (numbers []int) {
	// below and above are the least rows of the joins that make a sub-plan, and of those that finish it.
	below, above := make([]float64, len(drafts)), slices.Repeat([]float64{math.Inf(1)}, len(drafts))
	likely, best := make([]float64, len(drafts)), 0.0
	for i, d := range drafts {
		for n, last := range s.subplans[i].steps {
			if last.from < i && (n == 0 || below[last.from] < below[i]) {
				below[i] = below[last.from]
			}
			if last.from < i && (n == 0 || likely[last.from] < likely[i]) {
				likely[i] = likely[last.from]
			}
		}
		if s.subplans[i].set.Len() > 1 {
			below[i], likely[i] = below[i]+d.low, likely[i]+max(d.rows, d.standardError())
		}
	}
	for i, d := range slices.Backward(drafts) {
		if math.IsInf(above[i], 1) {
			above[i] = 0
			if s.isWhole(s.subplans[i].set) {
				best += likely[i]
			}
		}
		for _, last := range s.subplans[i].steps {
			if last.from < i {
				above[last.from] = min(above[last.from], above[i]+d.low)
			}
		}
	}
	for i, d := range drafts {
		if !d.final && (all || !d.ok() || below[i]+above[i] <= rivalRatio*best) {
			numbers = append(numbers, i)
		}
	}
	slices.SortStableFunc(numbers, func(a, b int) int { return cmp.Compare(likely[a]+above[a], likely[b]+above[b]) })
	return numbers
}

// isWhole reports whether no sub-plan has all of a set and more.
func (s *Session) isWhole(set joingraph.Set) bool {
	for _, p := range slices.Backward(s.subplans) {
		if p.set != set && p.set&set == set {
			return false
		}
	}
	return true
}

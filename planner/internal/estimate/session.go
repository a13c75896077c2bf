package estimate

import (
	"context"
	"slices"

	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/base/arena"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/joingraph"
)

// Worker holds the scratch memory for one query at a time.
type Worker struct {
	// Budget is how many bytes of it may stay in use from one sub-plan to the next.
	Budget int
	held   int

	floats    arena.Arena[float64]
	zeros     arena.Arena[float64] // is given back as clean as it was lent
	words     arena.Arena[uint64]
	codes     arena.Arena[uint32]
	estimator convsketch.Estimator

	// These are for one block of rows.
	offsets [blockRows]uint32
	weights [blockRows]float64
}

// Held returns the bytes that it has kept from its last query.
func (w *Worker) Held() int { return w.held }

// Session estimates one query. It is valid while the tables do not change, until Close.
type Session struct {
	*Query
	*Worker
	coder   *keptrows.Coder
	indexer *keptrows.Indexer

	selections map[*Leaf]*selection
	bindings   map[*joingraph.Key]*binding
	messages   map[messageID]*message
	tuples     map[tuplesID]convsketch.Tuples
	indexes    map[string]*index
	dirty      []*message
	bases      map[*Leaf]result
	gates      map[*joingraph.Link]gate // of the sub-plan at hand
}

// Begin starts on a prepared query.
func (w *Worker) Begin(q *Query, coder *keptrows.Coder, indexer *keptrows.Indexer) *Session {
	s := &Session{Query: q, Worker: w, coder: coder, indexer: indexer, bases: map[*Leaf]result{}, gates: map[*joingraph.Link]gate{}}
	s.start()
	return s
}

// Close gives the scratch memory back to the worker.
func (s *Session) Close() { s.forget() }

// pool is scratch memory.
type pool interface {
	// Bytes returns how much is in use.
	Bytes() int
	// Reset takes it all back, keeps at most a number of bytes, and returns how many it kept.
	Reset(keep int) int
}

func (s *Session) inUse() int {
	return s.floats.Bytes() + s.zeros.Bytes() + s.words.Bytes() + s.codes.Bytes() + s.estimator.Bytes()
}

// forget drops all shared work. The budget goes first to the memory that this query used, and what is left to
// that of earlier ones.
func (s *Session) forget() {
	for _, m := range s.dirty {
		m.wipe()
	}
	s.dirty = nil
	for _, b := range s.bindings {
		for _, coded := range b.coded {
			coded.Release()
		}
	}
	pools := []pool{&s.floats, &s.zeros, &s.words, &s.codes, &s.estimator}
	slices.SortFunc(pools, func(a, b pool) int { return b.Bytes() - a.Bytes() })
	s.held = 0
	for _, p := range pools {
		s.held += p.Reset(s.Budget - s.held)
	}
	s.start()
}

func (s *Session) start() {
	s.selections, s.bindings, s.messages = map[*Leaf]*selection{}, map[*joingraph.Key]*binding{}, map[messageID]*message{}
	s.tuples, s.indexes = map[tuplesID]convsketch.Tuples{}, map[string]*index{}
}

// Plans estimates the sub-plans from the one at position from on, smallest first, until ctx ends. It returns
// where it stopped, and whether that is the end.
func (s *Session) Plans(ctx context.Context, from int) (plans []wire.Plan, next int, done bool) {
	for next = from; next < len(s.subplans); next++ {
		if ctx.Err() != nil {
			return plans, next, false
		}
		if s.inUse() > 3*s.Budget/4 {
			s.forget()
		}
		if f := s.estimate(s.subplans[next]); f.ok() {
			plans = append(plans, f.plan(s.subplans[next].set))
		}
	}
	return plans, next, true
}

func (s *Session) estimate(p subplan) result {
	if p.set.Len() == 1 {
		return s.base(p.set.First())
	}
	var fromRows result
	switch {
	case s.SketchOnly || s.anyLeaf(p.set, func(l *Leaf) bool { return l.State.Kept() == nil }):
	case p.tree == nil:
		fromRows = s.walk(p.set)
	default:
		fromRows = s.fromRows(p.tree)
	}
	if p.tree == nil || fromRows.source == wire.Exact {
		return fromRows
	}
	// Where a sample is noisy, its filters are selective, which is just where independence is the worst guess.
	return better(fromRows, s.fromSketches(p.tree, !fromRows.ok()))
}

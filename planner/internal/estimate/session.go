package estimate

import (
	"context"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/base/arena"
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

	runs []run // of the step at hand

	// These are for one block of rows.
	offsets [blockRows]uint32
	weights [blockRows]float64
}

// Held returns the bytes that it has kept from its last query.
func (w *Worker) Held() int { return w.held }

// Resources is what a session draws on besides its tables.
type Resources struct {
	Cache   *Cache
	Coder   *keptrows.Coder
	Indexer *keptrows.Indexer
	Effort  Effort
	// Fetcher may be nil. Context bounds the waits for it.
	Fetcher Fetcher
	Context context.Context
	// Position is that of the tables' snapshots in the log.
	Position uint64
	// Acquire waits for a worker, and returns nil if the time runs out. Only a pass needs one.
	Acquire func() *Worker
	// Expired reports that no more sub-plans are to be begun.
	Expired func() bool
}

// Session estimates one query, on snapshots of its tables.
type Session struct {
	*Query
	Resources
	// Worker is nil until the first pass. Whoever lent it takes it back after Close.
	*Worker
	*scratch

	now *moment
	// oldest is the earliest position that a figure so far reflects.
	oldest uint64
	// reused means that some figure came from the cache, and remembered that one has gone there.
	reused, remembered bool

	lookups, catchUps probe
	deltas            map[deltaID]*reach
	pasts             map[pastID]*past

	// These belong to passes.
	selections map[*Leaf]*selection
	bindings   map[*joingraph.Key]*binding
	messages   map[messageID]*message
	tuples     map[tuplesID]convsketch.Tuples
	dirty      []*message
	gates      map[*joingraph.Link]gate // of the sub-plan at hand
	passSteps  int                      // what all of them would take, or 0 until that is known

	// These belong to join samples.
	routes         []route                               // by sub-plan
	indexes        map[*keptrows.Store][]*keptrows.Index // that are not kept
	later          map[laterID][]uint32
	fetchedSamples map[fetchedID]*joinSample
	// steps is what is left for improving figures.
	steps int
	// wanting has the sub-plans that sketches have served or could serve better.
	wanting []subplan

	fetches, fetchedRows int
	texts                map[uint64]catalog.Value // that the server has sent, by key
	skewKnown, skewed    bool
}

// Begin starts on a prepared query. SizeLeaves comes next.
func Begin(q *Query, resources Resources) *Session {
	s := &Session{Query: q, Resources: resources, oldest: resources.Position, scratch: scratches.Get().(*scratch)}
	s.now = s.newMoment()
	rows := s.keptRows(q.Known)
	s.lookups = probe{Session: s, steps: new(max(minSteps, rows/rowsPerLookupStep))}
	s.catchUps = probe{Session: s, steps: new(max(minSteps, rows/rowsPerCatchUpStep))}
	return s
}

// beginPass reports whether a pass may start: there is time left, and a worker.
func (s *Session) beginPass() bool { return !s.Expired() && s.hasWorker() }

func (s *Session) hasWorker() bool {
	if s.Worker == nil {
		s.Worker = s.Acquire()
		s.start()
	}
	return s.Worker != nil
}

// Reflects returns the position in the log up to which the figures so far reflect every commit.
func (s *Session) Reflects() uint64 { return s.oldest }

// FromCache reports whether cached figures have spared the session every pass.
func (s *Session) FromCache() bool { return s.reused && s.Worker == nil }

// Close gives back the scratch memory.
func (s *Session) Close() {
	if s.Worker != nil {
		s.forget()
	}
	s.release()
}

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
	clear(s.runs[:cap(s.runs)])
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
	s.tuples, s.gates = map[tuplesID]convsketch.Tuples{}, map[*joingraph.Link]gate{}
	s.routes, s.indexes, s.later = nil, map[*keptrows.Store][]*keptrows.Index{}, map[laterID][]uint32{}
	s.fetchedSamples = map[fetchedID]*joinSample{}
}

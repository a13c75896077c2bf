package synopsis

import (
	"sync"

	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

// View is the store between two transactions, as package planner reads it.
type View struct {
	// Book takes note of what queries need.
	Book *demand.Registry
	// Coder numbers the join keys of kept rows.
	Coder *keptrows.Coder
	// Room reports that more sketches would fit.
	Room bool

	store *Store
}

// Read calls read with a View, which is valid until it returns. Changes wait meanwhile.
func (s *Store) Read(read func(View)) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	read(View{Book: s.registry, Coder: &s.coder, Room: s.hasRoom(0), store: s})
}

// Table returns a table's state and a number that changes whenever it does, or else why it is not served.
func (v View) Table(oid uint32) (state *tablestate.Table, version uint64, reason string) {
	switch e := v.store.tables[oid]; {
	case e == nil:
		return nil, 0, "the sidecar does not follow it"
	case e.state == nil:
		return nil, 0, "its state is being built: " + e.reason
	case e.held:
		return nil, 0, "a large transaction on it is being applied"
	default:
		return e.state, e.version, ""
	}
}

// tracking turns tracked queries into sketches, again whenever a table or a domain has changed.
type tracking struct {
	mu         sync.Mutex
	wants      func(*demand.Registry) []demand.Want
	generation uint64
	fresh      bool
}

// Track says which sketches the tracked queries need, as a function of the tables and domains.
func (s *Store) Track(wants func(*demand.Registry) []demand.Want) {
	s.tracking.mu.Lock()
	defer s.tracking.mu.Unlock()
	s.tracking.wants, s.tracking.fresh = wants, false
	s.signal()
}

// needs returns what each table should have. The caller holds mu or writing.
func (s *Store) needs() (needs map[uint32]demand.Need, complete bool) {
	for oid, e := range s.tables {
		if e.state != nil && e.state.Whole == nil {
			s.registry.Sketch(oid)
		}
	}
	t := &s.tracking
	t.mu.Lock()
	defer t.mu.Unlock()
	// The queries' own joins change the domains, so the first round may not be the last.
	for t.wants != nil && (!t.fresh || t.generation != s.registry.Generation()) {
		t.generation, t.fresh = s.registry.Generation(), true
		s.registry.SetTracked(t.wants(s.registry))
	}
	return s.registry.Needs()
}

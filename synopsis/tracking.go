package synopsis

import (
	"sync"

	"github.com/pgsketch/pgsketch/internal/state/demand"
)

// tracking turns tracked queries into sketches, again whenever a table or a domain has changed.
type tracking struct {
	mu         sync.Mutex
	wants      func(*demand.Registry) []demand.Want
	generation uint64
	fresh      bool
}

// Track says which sketches the tracked queries need, as a function of the tables and domains.
//
// Deprecated: it hands out internal state, which may change in any release. Use pgsketch.track in SQL.
func (s *Store) Track(wants func(*demand.Registry) []demand.Want) {
	s.tracking.mu.Lock()
	defer s.tracking.mu.Unlock()
	s.tracking.wants, s.tracking.fresh = wants, false
	s.signal()
}

// needs returns what each table should have. The caller holds mu or writing.
func (s *Store) needs() (needs map[uint32]demand.Need, complete bool) {
	sampled := map[uint32]bool{}
	for oid, e := range s.tables {
		if e.state != nil && e.state.Whole == nil || e.state == nil && e.rows() >= float64(s.options.KeepRows) {
			sampled[oid] = true
		}
	}
	s.registry.SetSampled(sampled)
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

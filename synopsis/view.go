package synopsis

import (
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

// View is the store between two transactions, as package planner reads it.
//
// Deprecated: it hands out internal state, which may change in any release. Use Store.Status.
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

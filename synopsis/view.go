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
	// Indexer finds kept rows by key.
	Indexer *keptrows.Indexer
	// Position is that of the last ApplyThrough that the view reflects, or 0.
	Position uint64
	// Room reports that more sketches would fit.
	Room bool

	served *snapshot
}

// Read calls read with a View, which never changes. Neither it nor a writer waits for the other.
func (s *Store) Read(read func(View)) {
	served := s.served.Load()
	read(View{Book: s.registry, Coder: &s.coder, Indexer: &s.indexer, Position: served.position, Room: s.mayLearn(), served: served})
}

// Table returns a table's state and a number that changes whenever it does, or else why it is not served.
func (v View) Table(oid uint32) (state *tablestate.Table, version uint64, reason string) {
	slot, ok := v.served.slots[oid]
	if !ok {
		return nil, 0, "the sidecar does not follow it"
	}
	table := v.served.tables[slot]
	return table.state, table.version, table.reason
}

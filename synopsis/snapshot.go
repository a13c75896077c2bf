package synopsis

import (
	"slices"

	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

// snapshot is the tables at one moment. Nothing in it is ever changed.
type snapshot struct {
	slots    map[uint32]int // by OID
	tables   []*servedTable
	position uint64
}

// servedTable has a snapshot of a table's state, or else why it is not served.
type servedTable struct {
	state   *tablestate.Table
	version uint64
	reason  string
}

// publish shows readers what has changed. The caller holds both locks.
func (s *Store) publish() {
	next := *s.served.Load()
	next.position = s.position
	if s.relisted {
		next.slots, next.tables = make(map[uint32]int, len(s.tables)), nil
		for oid, e := range s.tables {
			next.slots[oid], next.tables = len(next.tables), append(next.tables, e.serve())
		}
	} else if len(s.touched) > 0 {
		next.tables = slices.Clone(next.tables)
		for _, e := range s.touched {
			next.tables[next.slots[e.shape.OID]] = e.serve()
		}
	}
	for _, e := range s.touched {
		e.isTouched = false
	}
	clear(s.touched)
	s.touched, s.relisted = s.touched[:0], false
	s.served.Store(&next)
}

func (e *entry) serve() *servedTable {
	switch {
	case e.state == nil:
		return &servedTable{reason: "its state is being built: " + e.reason}
	case e.held:
		return &servedTable{reason: "a large transaction on it is being applied"}
	default:
		return &servedTable{state: e.state.Snapshot(), version: e.version}
	}
}

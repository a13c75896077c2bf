package keptrows

import (
	"sync"
	"sync/atomic"
)

// numbering stands for one assignment of positions to rows, which a store shares with its snapshots until it is
// compacted. What is derived from positions belongs to it.
type numbering struct {
	id uint64
	// retired means that no new snapshot will have it.
	retired atomic.Bool
	indexes indexSet
	// codeBytes is its part of the Coder's memory.
	codeBytes atomic.Int64
}

var numberings atomic.Uint64

func newNumbering() *numbering { return &numbering{id: numberings.Add(1)} }

// Snapshot returns the rows as they are now, for reading only. It counts as a write, and costs the same for any
// number of rows.
func (s *Store) Snapshot() *Store {
	frozen := &Store{
		columns: make([]*column, len(s.columns)), ids: s.ids, dead: s.dead, deadSet: s.deadSet.snapshot(), numbering: s.numbering,
	}
	for i, c := range s.columns {
		if c != nil {
			frozen.columns[i] = c.snapshot()
		}
	}
	frozen.live = sync.OnceValue(frozen.findLive)
	return frozen
}

// Mark is a moment in the history of a store. It holds on to no rows.
type Mark struct {
	numbering uint64
	len, dead int
}

// Mark returns the present moment.
func (s *Store) Mark() Mark { return Mark{s.numbering.id, len(s.ids), len(s.dead)} }

// Changes is what has happened to a store since a Mark.
type Changes struct {
	// The rows at From and after were appended. Some of them may be in Deleted too.
	From    int
	Deleted []uint32
}

// Since returns the changes after a mark. ok is false if it is of a later moment, or positions have changed.
func (s *Store) Since(m Mark) (changes Changes, ok bool) {
	if m.numbering != s.numbering.id || m.len > len(s.ids) || m.dead > len(s.dead) {
		return Changes{}, false
	}
	return Changes{m.len, s.dead[m.dead:]}, true
}

// LookupBytes returns the memory that indexes and codes hold for a store and its snapshots.
func (s *Store) LookupBytes() int64 { return s.IndexBytes() + s.numbering.codeBytes.Load() }

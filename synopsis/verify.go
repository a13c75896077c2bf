package synopsis

import (
	"errors"
	"fmt"

	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

// Twin returns a build that makes a table's state afresh with the same parameters. Compare ends it.
// It takes as much memory again as the table does, outside the budget.
func (s *Store) Twin(oid uint32) (*Build, error) { return s.TwinPart(oid, 0, 1) }

// TwinParts returns how many parts a table's twin must be made in to stay within Options.Memory.
func (s *Store) TwinParts(oid uint32) int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	e := s.tables[oid]
	if e == nil || e.state == nil {
		return 1
	}
	room := s.share(twinShare) + s.free.Load()*2/3
	return int(e.state.Footprint().Total()/max(1, room)) + 1
}

// TwinPart is Twin for one of some equal parts of the state, counted from 0. Each takes a scan of the table.
func (s *Store) TwinPart(oid uint32, part, parts int) (*Build, error) {
	if part < 0 || part >= parts {
		return nil, fmt.Errorf("there is no part %d of %d", part, parts)
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	e := s.tables[oid]
	if e == nil {
		return nil, errors.New("the table is not followed")
	}
	if e.state == nil {
		return nil, fmt.Errorf("the table is stale: %s", e.reason)
	}
	b := newBuild(s)
	b.add(e, due{method: compare}).state = e.state.Twin(keptrows.Part{Index: part, Count: parts})
	return b, nil
}

// Compare ends a Twin under the conditions of Install, and reports whether the store agrees with it. detail
// names a difference, or what could not be compared. A table that differs is rebuilt.
func (s *Store) Compare(b *Build) (equal bool, detail string) {
	s.lock()
	defer s.unlock()
	j := b.jobs[0]
	if j.entry.state != j.base || j.entry.epoch != j.epoch {
		return false, "the table changed shape or was rebuilt meanwhile; verify again"
	}
	if j.err != nil {
		return false, j.err.Error()
	}
	equal, detail = j.base.Compare(j.state)
	if !equal {
		s.invalidate(j.entry, "verify found that "+detail)
	}
	return equal, detail
}

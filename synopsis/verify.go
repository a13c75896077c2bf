package synopsis

import (
	"errors"
	"fmt"
)

// Twin returns a build that makes a table's state afresh with the same parameters. Compare ends it.
// It takes as much memory again as the table does, outside the budget.
func (s *Store) Twin(oid uint32) (*Build, error) {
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
	j := b.add(e, "")
	j.base, j.state = e.state, e.state.Twin()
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

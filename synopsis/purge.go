package synopsis

import (
	"slices"
	"time"
)

var longAgo = time.Unix(1, 0)

// Purge forgets what has been held since before a time without need: values that were deleted or replaced, and
// free text of which statements have used only the hashes. It is for between two transactions. If it returns
// true, what was saved holds such values too, and Save should replace it.
func (s *Store) Purge(before time.Time) (resave bool) {
	s.lock()
	defer s.unlock()
	resave = !s.removedAt.IsZero() && s.removedAt.Before(before)
	for _, e := range s.tables {
		if e.state == nil {
			continue
		}
		edition := e.state.Edition
		if !e.textSince.IsZero() && e.textSince.Before(before) {
			e.textSince = time.Time{}
			e.state.HashText(s.registry.Text(e.shape))
		}
		if resave {
			e.state.Purge()
		}
		if e.state.Edition != edition {
			s.touch(e)
			s.changes++ // so that it is measured
		}
	}
	if resave {
		s.removedAt = time.Time{}
	}
	return resave
}

// savedText returns the columns whose text a table has and should save.
func (s *Store) savedText(e *entry) []int {
	if e.state == nil {
		return nil
	}
	return slices.DeleteFunc(s.registry.Text(e.shape), e.state.IsHashed)
}

// wantTextOfSketches is for state of format 1, which did not say whose text is wanted.
func (s *Store) wantTextOfSketches(e *entry) {
	if e.state != nil {
		for _, sketch := range e.state.Sketches {
			s.registry.WantTextOf(e.shape, sketch.Filter)
		}
	}
}

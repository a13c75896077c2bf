package synopsis

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/changelog"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
)

// journal is what SaveChanges has to write. Whatever only shrinks a table is left out: its saved state, with
// the row changes since, is still right.
type journal struct {
	// profiles has those that are saved.
	profiles      heavykeys.ProfileTable
	gone          []uint32
	bytes         int64 // in all runs
	demandChanged atomic.Bool
}

// unsaved is one table's part of the journal.
type unsaved struct {
	// whole means that the table is to be written anew, so its changes are not noted.
	whole bool
	// text lists the columns whose text the saved state has.
	text []int
	runs []run
}

// run is some row changes of one shape.
type run struct {
	// shape is nil unless columns were added before them.
	shape   *catalog.Table
	layout  *changelog.Layout
	changes []byte
}

func (u *unsaved) bytes() (total int64) {
	for _, run := range u.runs {
		total += int64(len(run.changes))
	}
	return total
}

func (u *unsaved) beginRun(table, added *catalog.Table) {
	u.runs = append(u.runs, run{shape: added, layout: changelog.NewLayout(table, freetext.Columns(table, u.text))})
}

func (j *journal) rewrite(e *entry) {
	j.bytes -= e.unsaved.bytes()
	e.unsaved = unsaved{whole: true}
}

func (j *journal) forget(e *entry) { j.gone = append(j.gone, e.shape.OID) }

func (j *journal) addColumns(e *entry, table *catalog.Table) {
	if !e.unsaved.whole {
		e.unsaved.beginRun(table, table)
	}
}

func (j *journal) add(e *entry, change *catalog.Change) {
	u := &e.unsaved
	if u.whole {
		return
	}
	if len(u.runs) == 0 {
		u.beginRun(e.shape, nil)
	}
	last := &u.runs[len(u.runs)-1]
	before := len(last.changes)
	last.changes = last.layout.Append(last.changes, change)
	j.bytes += int64(len(last.changes) - before)
}

// limitJournal gives up the changes of the busiest tables when they take too much memory.
func (s *Store) limitJournal() {
	for s.journal.bytes > s.share(journalShare) {
		s.journal.rewrite(slices.MaxFunc(s.entries(), func(a, b *entry) int { return cmp.Compare(a.unsaved.bytes(), b.unsaved.bytes()) }))
	}
}

// Unsaved returns about how many bytes SaveChanges would write. With 0 it has nothing to write.
func (s *Store) Unsaved() int64 {
	const overhead = 64
	s.writing.Lock()
	defer s.writing.Unlock()
	total := s.journal.bytes + int64(overhead*len(s.journal.gone))
	if s.journal.demandChanged.Load() {
		total += overhead
	}
	for _, e := range s.tables {
		total += int64(overhead * len(e.unsaved.runs))
		if e.unsaved.whole {
			total += overhead
		}
		if e.unsaved.whole && e.state != nil {
			total += e.state.Footprint().Total()
		}
	}
	return total
}

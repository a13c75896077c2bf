package synopsis

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/internal/state/changelog"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

// formatVersion covers all that Save and SaveChanges write, and the hash functions that its content was made with.
//
//	version, keep-rows, width, seed
//	one section from Save, and one from each SaveChanges:
//	    the time; when a value was first removed since the last purge
//	    the OIDs of the tables that are gone
//	    whole tables, each: shape; then its state, or why it is stale
//	    runs of row changes, each: OID; the shape, if columns were added; the changes
//	    if they changed: key domains, learned sketches and the columns whose text is wanted
//
// Version 1 has one section, of just the whole tables and the domains and sketches.
const formatVersion = 2

// Save writes the store, between two transactions. Readers go on meanwhile, and changes wait. Free text is written
// only as hashes, but for the columns that statements sort or match with a pattern.
func (s *Store) Save(out io.Writer) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	w := codec.NewWriter(out)
	w.Uint(formatVersion)
	w.Int(int64(s.options.KeepRows))
	w.Int(int64(s.options.Width))
	w.Uint(s.options.Seed)
	s.journal.profiles, s.journal.gone = heavykeys.ProfileTable{}, nil
	s.journal.demandChanged.Store(true)
	for _, e := range s.tables {
		s.journal.rewrite(e)
	}
	return s.writeSection(w)
}

// SaveChanges is Save for what has changed since the last Save, SaveChanges or Load. Its output continues theirs.
// After an error in either, only Save will do.
func (s *Store) SaveChanges(out io.Writer) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.writeSection(codec.NewWriter(out))
}

func (s *Store) writeSection(w *codec.Writer) error {
	demandChanged := s.journal.demandChanged.Swap(false)
	var whole, changed []*entry
	runs := 0
	for _, e := range s.entries() {
		if e.unsaved.whole || demandChanged && !slices.Equal(s.savedText(e), e.unsaved.text) {
			whole = append(whole, e)
		} else if len(e.unsaved.runs) > 0 {
			changed, runs = append(changed, e), runs+len(e.unsaved.runs)
		}
	}
	writeTime(w, time.Now())
	writeTime(w, s.removedAt)
	codec.WriteSlice(w, s.journal.gone)
	w.Len(len(whole))
	for _, e := range whole {
		e.unsaved = unsaved{text: s.savedText(e)}
		writeShape(w, e.shape)
		if w.Bool(e.state != nil) {
			e.state.Write(w, &s.journal.profiles, e.unsaved.text)
		} else {
			w.Text(e.reason)
		}
	}
	w.Len(runs)
	for _, e := range changed {
		for _, run := range e.unsaved.runs {
			w.Uint(uint64(e.shape.OID))
			if w.Bool(run.shape != nil) {
				writeShape(w, run.shape)
			}
			codec.WriteSlice(w, run.changes)
		}
		e.unsaved.runs = nil
	}
	if w.Bool(demandChanged) {
		s.registry.Write(w, &s.journal.profiles)
	}
	s.journal.gone, s.journal.bytes = nil, 0
	return w.Flush()
}

// loader reads sections apart from the store.
type loader struct {
	*codec.Reader
	tables    map[uint32]*entry
	profiles  heavykeys.ProfileTable
	registry  *demand.Registry
	removedAt time.Time
	// outdated means that the states were made with other options.
	outdated bool
}

// Load replaces the store's content with what Save wrote, followed by what any calls of SaveChanges did. After an
// error the store is unchanged. State that was saved with another KeepRows or Width is rebuilt, but what had been
// learned from the workload stays.
func (s *Store) Load(in io.Reader) error {
	l := &loader{Reader: codec.NewReader(in), tables: map[uint32]*entry{}}
	l.Version = l.Uint()
	if l.Err() == nil && (l.Version == 0 || l.Version > formatVersion) {
		return fmt.Errorf("the state has format %d and this release reads up to format %d", l.Version, formatVersion)
	}
	keepRows, width, seed := l.Int(), l.Int(), l.Uint()
	l.outdated = keepRows != int64(s.options.KeepRows) || width != int64(s.options.Width)
	if l.Version == 1 {
		l.readTables()
		l.readRegistry()
	} else {
		l.readSection()
		for l.More() {
			l.readSection()
		}
	}
	if !l.Require(l.registry != nil, "first section") {
		return l.Err()
	}
	if l.outdated || l.Version != formatVersion {
		l.removedAt = longAgo // so that the next Purge asks for a Save
	}
	l.registry.SetTables(l.shapes())

	s.lock()
	defer s.unlock()
	s.registry.Replace(l.registry)
	for _, e := range s.tables {
		e.epoch++
	}
	s.tables, s.relisted, s.position, s.options.Seed, s.removedAt = l.tables, true, 0, seed, l.removedAt
	s.journal.profiles, s.journal.gone, s.journal.bytes = l.profiles, nil, 0
	for _, e := range s.tables {
		s.touch(e)
		s.wantTextOfSketches(e)
	}
	s.coder.Forget(nil)
	s.fit(nil)
	return nil
}

func (l *loader) readSection() {
	at := readTime(l.Reader)
	l.removedAt = readTime(l.Reader)
	for _, oid := range codec.ReadSlice[uint32](l.Reader) {
		delete(l.tables, oid)
	}
	l.readTables()
	for range l.Each {
		l.readRun(at)
	}
	if l.Bool() {
		l.readRegistry()
	}
}

func (l *loader) readTables() {
	for range l.Each {
		e := &entry{shape: readShape(l.Reader), textSince: time.Now()}
		delete(l.tables, e.shape.OID) // or both states would be in memory
		if l.Bool() {
			e.state = tablestate.Read(l.Reader, e.shape, &l.profiles)
			e.unsaved.text = e.state.Text()
		} else {
			e.reason = l.Text()
		}
		if l.outdated {
			e.state, e.reason = nil, "--keep-rows or --width has changed"
		}
		l.tables[e.shape.OID] = e
	}
}

func (l *loader) readRun(at time.Time) {
	e := l.tables[uint32(l.Uint())]
	if !l.Require(e != nil, "table of a change") {
		return
	}
	if l.Bool() {
		shape := readShape(l.Reader)
		if !l.Require(shape.Extends(e.shape), "added columns") {
			return
		}
		e.shape = shape
		if e.state != nil {
			e.state.AddColumns(shape)
			e.state.HashText(e.unsaved.text)
		}
	}
	var changes changelog.Reader
	changes.Rest = codec.ReadSlice[byte](l.Reader)
	if e.state == nil {
		return
	}
	for layout := changelog.NewLayout(e.shape, nil); len(changes.Rest) > 0 && l.Err() == nil; changes.Reset() {
		if change := changes.Next(layout); l.Require(!changes.Failed, "change") {
			l.Check(e.state.Apply(&change, at))
		}
	}
	e.state.Flush()
}

func (l *loader) readRegistry() { l.registry = demand.Read(l.Reader, l.shapes(), &l.profiles) }

func (l *loader) shapes() (shapes []*catalog.Table) {
	for _, e := range l.tables {
		shapes = append(shapes, e.shape)
	}
	return shapes
}

func writeTime(w *codec.Writer, t time.Time) {
	if w.Bool(!t.IsZero()) {
		w.Int(t.UnixMilli())
	}
}

func readTime(r *codec.Reader) time.Time {
	if r.Bool() {
		return time.UnixMilli(r.Int())
	}
	return time.Time{}
}

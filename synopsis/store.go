// Package synopsis maintains the kept rows and standing sketches of a database's tables within a memory
// budget, and decides when any of them must be built anew.
//
// It does no I/O of its own. Its driver feeds it committed changes, runs the Builds that it asks for in a
// snapshot, and hands each Build the changes that follow that snapshot.
//
// Invariants:
//
//  1. A table's state reflects exactly the changes applied so far, or counts its drift, or is not served.
//  2. Readers see whole transactions, in snapshots that never change. They take no lock that a writer takes.
//  3. What should exist is computed afresh from the demand each time, and compared with what does. No
//     request for a build is ever queued, so none can be lost.
//  4. Neither learning nor want of memory stops a table from being served.
package synopsis

import (
	"cmp"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

// changesPerCheck is how often Apply looks at the memory budget.
const changesPerCheck = 8192

// Options configures a Store.
type Options struct {
	// Memory bounds the whole process, in bytes. The store leaves part of it to others.
	Memory int64
	// KeepRows is the size of the largest table that is kept whole. With 0, no rows are kept.
	KeepRows int
	// Width is the most counters in a sketch's row, rounded down to a power of two. 0 means 2^16.
	Width int
	// Seed seeds every hash function. 0 picks one at random.
	Seed uint64
	// Logger may be nil.
	Logger *slog.Logger
}

// Store is the state of one database. It is safe for concurrent use.
type Store struct {
	options  Options
	log      *slog.Logger
	registry *demand.Registry
	coder    keptrows.Coder
	indexer  keptrows.Indexer
	wake     chan struct{}
	// used is the memory of the tables, as last measured. firm is what they and their indexes cannot give up without loss.
	// free is what both leave of the budget.
	used, firm, free atomic.Int64
	overhead         atomic.Int64 // of following the tables at all
	// demanded is when statements last asked for something new, as the time since started.
	demanded  atomic.Int64
	evictedAt atomic.Pointer[time.Time]
	started   time.Time

	// served is what readers see. unlock replaces it.
	served atomic.Pointer[snapshot]

	// writing is held by whoever changes anything below, and by Save. Status and Pending need only mu, so that a
	// slow Save does not leave them queued behind a waiting writer.
	writing  sync.Mutex
	mu       sync.RWMutex
	tables   map[uint32]*entry
	version  uint64
	position uint64
	// touched lists the tables that have changed since the last snapshot, and relisted means that the set of them has.
	touched  []*entry
	relisted bool
	changes  int // since the last look at the budget
	build    *Build
	// These hold back the next routine build that scans, and the next that does not.
	scanRestUntil, deriveRestUntil time.Time
	agedAt                         time.Time
	measured                       struct {
		total int64
		at    time.Time
	}
	hurried atomic.Bool

	tracking tracking
	journal  journal
	// removedAt is when a value was first deleted or replaced since the last Purge, or is zero.
	removedAt time.Time
}

// entry is one followed table.
type entry struct {
	shape *catalog.Table
	state *tablestate.Table // nil while stale
	// reason says why it is stale.
	reason string
	// version changes with every change to state, and epoch whenever a build under way becomes worthless.
	version, epoch uint64
	held           bool
	isTouched      bool
	// textSince is when state came to hold text that may not be wanted, or is zero.
	textSince time.Time
	unsaved   unsaved

	// dueSince is when it began to wait for a scan, and awaited says why.
	dueSince time.Time
	awaited  atomic.Pointer[string]
	// learnedAt has the last two times that it was scanned for what statements need.
	learnedAt [2]time.Time
	// lookupsPerRow is the most memory that indexes and codes had when it lost rows.
	lookupsPerRow int64

	failures int
	failure  string
	retryAt  time.Time
}

func (e *entry) rows() float64 {
	if e.state != nil {
		return float64(e.state.Rows)
	}
	return max(0, e.shape.EstimatedRows)
}

func (e *entry) isWhole() bool { return e.state != nil && e.state.Whole != nil }

// New returns a store with no tables.
func New(options Options) *Store {
	if options.Seed == 0 {
		options.Seed = rand.Uint64()
	}
	s := &Store{
		options: options, log: cmp.Or(options.Logger, slog.New(slog.DiscardHandler)),
		wake: make(chan struct{}, 1), tables: map[uint32]*entry{}, started: time.Now(), agedAt: time.Now(),
	}
	s.registry = demand.NewRegistry(options.Seed, func() {
		s.journal.demandChanged.Store(true)
		s.demanded.Store(int64(time.Since(s.started)))
		s.signal()
	})
	s.served.Store(&snapshot{})
	s.free.Store(s.share(tablesShare))
	return s
}

func (s *Store) demandAt() time.Time { return s.started.Add(time.Duration(s.demanded.Load())) }

func (s *Store) lock() {
	s.writing.Lock()
	s.mu.Lock()
}

func (s *Store) unlock() {
	s.publish()
	s.mu.Unlock()
	s.writing.Unlock()
}

func (s *Store) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Wake is signalled when a build may have become due. Builds also fall due as time passes and rows change,
// so NextBuild should be called about once a second as well.
func (s *Store) Wake() <-chan struct{} { return s.wake }

// SetTables says which tables are followed. A new or reshaped one is stale until it has been built, unless
// its shape Extends the last.
func (s *Store) SetTables(tables []*catalog.Table) {
	s.lock()
	defer s.unlock()
	gone := s.tables
	s.tables, s.relisted = make(map[uint32]*entry, len(tables)), true
	var overhead int64
	for _, table := range tables {
		overhead += int64(tableBytes + columnBytes*len(table.Columns))
		e := gone[table.OID]
		delete(gone, table.OID)
		if e == nil {
			e = &entry{reason: "it has not been scanned yet"}
			s.journal.rewrite(e)
			s.signal()
		} else {
			s.reshape(e, table)
		}
		e.shape, s.tables[table.OID] = table, e
	}
	s.overhead.Store(overhead)
	for _, e := range gone {
		e.epoch++
		s.replace(e, nil)
		s.journal.forget(e)
	}
	generation := s.registry.Generation()
	s.registry.SetTables(tables)
	if s.registry.Generation() != generation {
		s.journal.demandChanged.Store(true)
	}
}

func (s *Store) reshape(e *entry, table *catalog.Table) {
	switch {
	case e.state != nil && table.Extends(e.shape):
		e.epoch++
		e.state.AddColumns(table)
		e.textSince = cmp.Or(e.textSince, time.Now())
		s.journal.addColumns(e, table)
		s.touch(e)
		s.changes++ // so that it is measured
	case !e.shape.SameShape(table) || e.shape.LastAttnum != 0 && e.shape.LastAttnum != table.LastAttnum:
		s.invalidate(e, "it was altered, truncated or rewritten")
	case e.shape.LastAttnum != table.LastAttnum:
		s.journal.rewrite(e)
	}
}

// SetDomains adds the joins that the catalog declares to those seen in queries. Their keys get sketches, in the
// tables that are not kept whole.
func (s *Store) SetDomains(domains []catalog.Domain) {
	for _, domain := range domains {
		s.registry.Declare(domain)
	}
}

// Invalidate makes a table stale until it has been built again.
func (s *Store) Invalidate(oid uint32, reason string) {
	s.lock()
	defer s.unlock()
	if e := s.tables[oid]; e != nil {
		s.invalidate(e, reason)
	}
}

func (s *Store) invalidate(e *entry, reason string) {
	if e.state != nil {
		s.log.Info("table is stale and will be rebuilt", "table", e.shape.String(), "reason", reason)
	}
	e.epoch++
	e.reason, e.failures, e.retryAt = reason, 0, time.Time{}
	s.replace(e, nil)
	s.signal()
}

func (s *Store) replace(e *entry, state *tablestate.Table) {
	if e.state != nil && e.state.Kept() != nil {
		s.coder.Forget(e.state.Kept())
	}
	if e.state != nil {
		s.removedAt = cmp.Or(s.removedAt, time.Now())
	}
	e.state, e.textSince = state, time.Now()
	s.journal.rewrite(e)
	s.touch(e)
}

func (s *Store) touch(e *entry) {
	s.version++
	e.version = s.version
	if !e.isTouched {
		e.isTouched, s.touched = true, append(s.touched, e)
	}
}

// Apply follows committed changes. Readers see all of them or none. It keeps no reference to them.
func (s *Store) Apply(changes []catalog.Change) {
	s.lock()
	defer s.unlock()
	s.apply(changes)
}

// ApplyThrough is Apply for all the changes up to a position in the log, which estimates then carry.
func (s *Store) ApplyThrough(changes []catalog.Change, position uint64) {
	s.lock()
	defer s.unlock()
	s.position = position
	s.apply(changes)
}

func (s *Store) apply(changes []catalog.Change) {
	now := time.Now()
	var e *entry
	var shape *catalog.Table
	for i := range changes {
		change := &changes[i]
		if change.Table != shape {
			shape, e = change.Table, s.tables[change.Table.OID]
			if e != nil && e.state != nil && !e.shape.SameShape(shape) {
				s.invalidate(e, "its columns changed")
			}
		}
		if e == nil || e.state == nil {
			continue
		}
		s.touch(e)
		s.journal.add(e, change)
		if change.Op != catalog.Insert && s.removedAt.IsZero() {
			s.removedAt = now
		}
		if kept := e.state.Kept(); change.Op == catalog.Truncate && kept != nil {
			s.coder.Forget(kept)
		}
		if err := e.state.Apply(change, now); err != nil {
			s.invalidate(e, err.Error())
		}
	}
	for _, e := range s.touched {
		if e.state != nil {
			e.state.Flush()
		}
	}
	s.limitJournal()
	s.changes += len(changes)
	if s.changes >= changesPerCheck {
		s.fit(nil)
	}
}

// Hold withholds a table from readers until Release, while a transaction is applied in parts.
func (s *Store) Hold(oid uint32) {
	s.lock()
	defer s.unlock()
	if e := s.tables[oid]; e != nil && !e.held {
		e.held = true
		s.touch(e)
	}
}

// Release ends every Hold.
func (s *Store) Release() {
	s.lock()
	defer s.unlock()
	for _, e := range s.tables {
		if e.held {
			e.held = false
			s.touch(e)
		}
	}
}

// entries returns the tables in order of OID.
func (s *Store) entries() []*entry {
	return slices.SortedFunc(maps.Values(s.tables), func(a, b *entry) int { return cmp.Compare(a.shape.OID, b.shape.OID) })
}

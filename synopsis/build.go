package synopsis

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

var errReshaped = errors.New("its columns changed during the scan")

// Build makes new state for some tables, apart from the store. Its driver calls Scan in a snapshot, then Apply
// with every later change, and then Install. It is not safe for concurrent use.
type Build struct {
	store   *Store
	urgent  bool
	started time.Time
	width   int
	rows    float64
	jobs    []*job
	byOID   map[uint32]*job
	// counted holds the domains that get new profiles.
	counted  map[*demand.Domain]bool
	profiles map[*demand.Domain]*heavykeys.Profile
	// failed is the table whose scan ended in an error.
	failed *job
	// hasRemovals means that it has followed an update or a delete.
	hasRemovals bool
}

// job is the part of a build that belongs to one table.
type job struct {
	entry  *entry
	shape  *catalog.Table
	epoch  uint64
	reason string
	design tablestate.Design
	keys   []demand.NeededKey
	// base is the state that the job adds sketches to or is to be compared with, and nil if it replaces it.
	base  *tablestate.Table
	state *tablestate.Table
	err   error
}

func newBuild(s *Store) *Build {
	return &Build{
		store: s, urgent: true, started: time.Now(), byOID: map[uint32]*job{},
		counted: map[*demand.Domain]bool{}, profiles: map[*demand.Domain]*heavykeys.Profile{},
	}
}

func (b *Build) add(e *entry, reason string) *job {
	j := &job{entry: e, shape: e.shape, epoch: e.epoch, reason: reason}
	j.design = tablestate.Design{Rows: e.rows(), Seed: b.store.options.Seed}
	b.jobs, b.byOID[e.shape.OID], b.rows = append(b.jobs, j), j, b.rows+e.rows()
	return j
}

func (j *job) addSpec(spec *standing.Spec) {
	j.design.Specs, j.design.Pinned = append(j.design.Specs, spec), append(j.design.Pinned, spec.Columns()...)
}

// renew makes the job replace the table's state. Filters that are newly learned wait for a build of their own, so
// as not to hold this one up.
func (j *job) renew(need demand.Need, rowCap int) {
	j.keys, j.design.Cap = need.Keys, rowCap
	for id, spec := range need.Specs {
		if spec.Tracked || spec.Filter == nil || j.entry.state != nil && j.entry.state.Sketches[id] != nil {
			j.addSpec(spec.Spec)
		}
	}
}

// extend makes the job add sketches to the table's state.
func (j *job) extend(specs []*standing.Spec) {
	j.base, j.design.NoSummaries = j.entry.state, true
	for _, spec := range specs {
		j.addSpec(spec)
	}
	for _, key := range j.base.Keys {
		j.design.Keys = append(j.design.Keys, tablestate.CountedKey{Columns: key.Columns, Profile: key.Profile})
	}
	// The stream has no old rows, and those in the store have moved on: the job needs a copy to catch up.
	if j.base.Whole != nil && !j.shape.FullIdentity {
		j.design.Cap = j.base.Cap
	}
}

// makeRoom drops the states that are about to be replaced, unless old and new fit together.
func (b *Build) makeRoom() {
	s := b.store
	var replaced int64
	for _, j := range b.jobs {
		if j.base == nil && j.entry.state != nil {
			replaced += j.entry.state.Footprint().Total()
		}
	}
	if s.used.Load()+replaced+replaced/4 <= s.share(tablesShare) {
		return
	}
	for _, j := range b.jobs {
		if j.base == nil && j.entry.state != nil {
			j.entry.reason = j.reason
			s.replace(j.entry, nil)
		}
	}
	s.fit(nil)
}

func (b *Build) states() (states []*tablestate.Table) {
	if b == nil {
		return nil
	}
	for _, j := range b.jobs {
		if j.state != nil {
			states = append(states, j.state)
		}
	}
	return states
}

// Tables returns the tables that the build scans.
func (b *Build) Tables() []*catalog.Table {
	tables := make([]*catalog.Table, len(b.jobs))
	for i, j := range b.jobs {
		tables[i] = j.shape
	}
	return tables
}

// Urgent reports whether the scan should run at full speed. Otherwise it should spare the server.
func (b *Build) Urgent() bool { return b.urgent }

// Apply follows changes that were committed after the snapshot. It ignores those of other tables.
func (b *Build) Apply(changes []catalog.Change) {
	now := time.Now()
	var shape *catalog.Table
	var j *job
	for i := range changes {
		if changes[i].Table != shape {
			shape, j = changes[i].Table, b.byOID[changes[i].Table.OID]
			if j != nil && !j.shape.SameShape(shape) {
				j.err = errReshaped
			}
		}
		if j != nil && j.err == nil {
			j.err = j.state.Apply(&changes[i], now)
			b.hasRemovals = b.hasRemovals || changes[i].Op != catalog.Insert
		}
	}
	for _, state := range b.states() {
		state.Flush()
	}
	b.fit()
}

// Install ends a build by putting its tables in the store. Both must have been given the same changes, up to
// the end of a transaction that is not before the snapshot.
func (s *Store) Install(b *Build) {
	s.lock()
	defer s.unlock()
	for _, profile := range b.profiles {
		s.registry.SetProfile(profile)
		s.journal.demandChanged.Store(true)
	}
	if b.hasRemovals {
		s.removedAt = cmp.Or(s.removedAt, b.started)
	}
	for _, j := range b.jobs {
		switch e := j.entry; {
		case e.epoch != j.epoch:
		case j.err != nil:
			s.fail(e, j.err)
		case j.base == nil:
			if e.state != nil {
				j.state.Inherit(e.state)
			}
			s.replace(e, j.state)
			e.failures = 0
			s.log.Info("table built", "table", j.shape.String(), "rows", j.state.Rows, "sketches", len(j.state.Sketches), "reason", j.reason)
		default:
			e.state.Adopt(j.state)
			s.journal.rewrite(e)
			s.touch(e)
			e.failures = 0
			s.log.Info("sketches added", "table", j.shape.String(), "sketches", len(j.state.Sketches))
		}
	}
	s.end(b)
	s.fit(nil)
}

// Abandon ends a build that failed. Its tables are tried again.
func (s *Store) Abandon(b *Build, err error) {
	s.lock()
	defer s.unlock()
	if s.build != b {
		return
	}
	if j := b.failed; j != nil && j.epoch == j.entry.epoch && !errors.Is(err, context.Canceled) {
		s.fail(j.entry, err)
	} else {
		for _, j := range b.jobs {
			j.entry.retryAt = time.Now().Add(firstRetry)
		}
	}
	s.end(b)
}

func (s *Store) fail(e *entry, err error) {
	delay := firstRetry << min(e.failures, patientFailures)
	e.failures++
	if e.failures >= patientFailures {
		delay = maxRetry
	}
	e.failure, e.retryAt = err.Error(), time.Now().Add(delay)
}

func (s *Store) end(b *Build) {
	s.build, s.restUntil = nil, time.Now().Add(max(minRest, restFactor*time.Since(b.started)))
	s.signal()
}

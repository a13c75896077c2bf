package synopsis

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

var errReshaped = errors.New("its columns changed during the scan")

// Build makes new state for some tables, apart from the store. Its driver calls Scan in a snapshot, then Apply
// with every later change, and then Install. One with no Tables works from kept rows, and needs neither snapshot nor
// changes. It is not safe for concurrent use.
type Build struct {
	store             *Store
	urgent            bool
	started, loggedAt time.Time
	width             int
	rows              float64
	// unchecked counts the rows read since the last look at the budget.
	unchecked int
	jobs      []*job
	byOID     map[uint32]*job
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
	due
	entry  *entry
	shape  *catalog.Table
	epoch  uint64
	design tablestate.Design
	need   demand.Need
	// keys are those that it counts.
	keys []demand.NeededKey
	// base is the state that the job adds to or is to be compared with, and nil if it replaces it.
	base      *tablestate.Table
	state     *tablestate.Table
	derived   *tablestate.Derived
	isServed  bool
	thinnings int
	progress  progress
	err       error
}

func newBuild(s *Store) *Build {
	return &Build{
		store: s, urgent: true, started: time.Now(), loggedAt: time.Now(), byOID: map[uint32]*job{},
		counted: map[*demand.Domain]bool{}, profiles: map[*demand.Domain]*heavykeys.Profile{},
	}
}

func (b *Build) add(e *entry, d due) *job {
	j := &job{due: d, entry: e, shape: e.shape, epoch: e.epoch}
	j.design = tablestate.Design{Rows: e.rows(), Seed: b.store.options.Seed}
	if d.method != renew {
		j.base = e.state
	}
	b.jobs, b.byOID[e.shape.OID], b.rows = append(b.jobs, j), j, b.rows+e.rows()
	return j
}

func (j *job) renew(need demand.Need, rowCap int) {
	j.isServed = j.entry.state != nil
	j.need, j.keys, j.design.Cap, j.design.Pinned = need, need.Keys, rowCap, pinned(need)
}

// pinned returns the columns that keys and sketches read.
func pinned(need demand.Need) (columns []int) {
	for _, key := range need.Keys {
		columns = append(columns, key.Columns...)
	}
	for _, spec := range need.Specs {
		columns = append(columns, spec.Columns()...)
	}
	return columns
}

// chooseSpecs gives a renewed table its sketches, once it is known whether it is whole. Learned filters do not
// hold up a table that is not served.
func (j *job) chooseSpecs() {
	need := j.need
	if j.design.Cap == 0 || j.design.Rows > float64(j.design.Cap) {
		need = need.Sampled()
	}
	for _, id := range slices.Sorted(maps.Keys(need.Specs)) {
		if spec := need.Specs[id]; spec.Tracked || spec.Filter == nil || j.isServed {
			j.design.Specs = append(j.design.Specs, spec.Spec)
		}
	}
}

func (j *job) addSketches() {
	j.design.NoSummaries, j.design.Specs = true, j.specs
	for _, key := range j.base.Keys {
		j.design.Keys = append(j.design.Keys, tablestate.CountedKey{Columns: key.Columns, Profile: key.Profile})
	}
}

func (j *job) addColumns(need demand.Need) { j.state = j.base.Supplement(j.columns, pinned(need)) }

func (j *job) derive(need demand.Need, counted map[*demand.Domain]bool) {
	keys := derivableKeys(j.base, need, func(domain *demand.Domain) bool { return counted[domain] })
	j.design.Specs = derivableSpecs(j.base, need, keys, counted)
	for _, key := range keys {
		if counted[key.Domain] || !hasKey(j.base, key) {
			j.keys = append(j.keys, key)
		} else {
			j.design.Keys = append(j.design.Keys, tablestate.CountedKey{Columns: key.Columns, Profile: key.Domain.Profile})
		}
	}
}

// states returns those of a build that may be shrunk.
func (b *Build) states() (states []*tablestate.Table) {
	if b == nil {
		return nil
	}
	for _, j := range b.jobs {
		if j.state != nil && j.method != addColumns {
			states = append(states, j.state)
		}
	}
	return states
}

// fixedBytes returns the memory of the rest.
func (b *Build) fixedBytes() (total int64) {
	if b == nil {
		return 0
	}
	for _, j := range b.jobs {
		if j.derived != nil {
			total += j.derived.State.Footprint().Total()
		} else if j.method == addColumns {
			total += j.state.Footprint().Total()
		}
	}
	return total
}

// Tables returns the tables that the build scans.
func (b *Build) Tables() (tables []*catalog.Table) {
	for _, j := range b.jobs {
		if j.method.scans() {
			tables = append(tables, j.shape)
		}
	}
	return tables
}

// scanOf returns the job that scans a table, or nil.
func (b *Build) scanOf(oid uint32) *job {
	if b == nil || b.byOID[oid] == nil || !b.byOID[oid].method.scans() {
		return nil
	}
	return b.byOID[oid]
}

// Urgent reports whether a table is not served until the scan ends, or a user has asked for it. Any other scan
// should spare even an idle server.
func (b *Build) Urgent() bool { return b.urgent }

// Apply follows changes that were committed after the snapshot. It ignores those of other tables.
func (b *Build) Apply(changes []catalog.Change) {
	now := time.Now()
	var shape *catalog.Table
	var j *job
	for i := range changes {
		if changes[i].Table != shape {
			shape, j = changes[i].Table, b.scanOf(changes[i].Table.OID)
			if j != nil && !j.shape.SameShape(shape) {
				j.err = errReshaped
			}
		}
		if j != nil && j.err == nil {
			j.err = j.state.Apply(&changes[i], now)
			b.hasRemovals = b.hasRemovals || changes[i].Op != catalog.Insert
		}
	}
	for _, j := range b.jobs {
		if j.state != nil {
			j.state.Flush()
		}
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
		default:
			s.install(j)
		}
	}
	s.end(b)
	s.fit(nil)
}

func (s *Store) install(j *job) {
	e := j.entry
	if j.method.scans() {
		if e.state != nil && !j.routine {
			e.learnedAt = [...]time.Time{time.Now(), e.learnedAt[0]}
		}
		e.failures, e.dueSince = 0, time.Time{}
		e.awaited.Store(nil)
	}
	s.touch(e)
	switch table := j.shape.String(); j.method {
	case renew:
		if e.state != nil {
			j.state.Inherit(e.state)
		}
		s.replace(e, j.state)
		s.log.Info("table built", "table", table, "rows", j.state.Rows, "sketches", len(j.state.Sketches), "reason", j.reason)
	case addSketches:
		e.state.Adopt(j.state)
		s.journal.rewrite(e)
		s.log.Info("sketches added", "table", table, "sketches", len(j.state.Sketches))
	case addColumns:
		if !e.isWhole() {
			return // it lost rows to make room, and is due for a sample with those columns
		}
		if err := e.state.TakeColumns(j.state, j.columns); err != nil {
			s.invalidate(e, err.Error())
			return
		}
		e.textSince = cmp.Or(e.textSince, time.Now())
		s.journal.rewrite(e)
		s.log.Info("columns added", "table", table, "columns", len(j.columns))
	case derive:
		// The journal is spared: after a restart they are derived again.
		if j.derived != nil && e.state.TakeDerived(j.derived) {
			s.log.Debug("sketches made from kept rows", "table", table, "sketches", len(j.design.Specs))
		}
	case promote:
		if e.state.Sample != nil {
			e.state.Promote(j.domain.Profile, j.promoted)
			s.journal.rewrite(e)
			s.log.Info("heavy keys promoted", "table", table, "keys", len(j.promoted.Degrees)-len(j.domain.Profile.Degrees))
		}
	}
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
	s.build = nil
	if until := time.Now().Add(max(minRest, restFactor*time.Since(b.started))); len(b.Tables()) > 0 {
		s.scanRestUntil = until
	} else {
		s.deriveRestUntil = until
	}
	s.signal()
}

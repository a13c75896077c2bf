package synopsis

import (
	"cmp"
	"slices"
	"time"
)

const (
	// After a build, routine ones wait this many times as long as it took, and at least minRest.
	restFactor = 10
	minRest    = 2 * time.Second
	// batchRows is about how many rows one build takes on, so that small tables share a snapshot and do not
	// wait for large ones.
	batchRows = 5_000_000

	// A table that is served is scanned again only once statements have asked for nothing new for a while, so that
	// one scan brings all that a workload needs. That while grows with its rows, and by quietFactor for each of its
	// last two such scans that was within the hour.
	quietPerRow = time.Second / 30_000
	minQuiet    = time.Second
	maxQuiet    = 30 * time.Second
	quietFactor = 8
	// A workload may never stop asking, so the table waits at most this many of those whiles, or an hour.
	maxQuiets = 10

	// A table whose scan has failed this often no longer counts as pending, and is tried at maxRetry.
	patientFailures = 5
	firstRetry      = 250 * time.Millisecond
	maxRetry        = time.Minute
)

// rank orders builds. Only the tables of the highest go into one. What can change the counts of a domain comes
// before the scans that rest on them.
func (d due) rank() int {
	switch {
	case d.urgent && d.method != addColumns:
		return 3
	case !d.method.scans():
		return 2
	case d.method == addColumns:
		return 1
	}
	return 0
}

// Pending reports whether a build is under way, or due now or after a pause.
func (s *Store) Pending() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.build != nil {
		return true
	}
	r := s.review()
	for _, e := range s.tables {
		if _, isDue := r.due(e); isDue && e.failures < patientFailures {
			return true
		}
	}
	return false
}

// Hurry lets the next build start without waiting, for a pause after the last or for more that statements need.
func (s *Store) Hurry() { s.hurried.Store(true) }

// ScanDue reports whether NextBuild would now return a build that scans.
func (s *Store) ScanDue() bool {
	s.writing.Lock()
	defer s.writing.Unlock()
	ready := s.review().ready(time.Now(), s.hurried.Load())
	return s.build == nil && len(ready) > 0 && ready[0].method.scans()
}

// NextBuild returns the build that is due, or nil. There is one at a time, which Install or Abandon ends.
func (s *Store) NextBuild() *Build {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.build != nil {
		return nil
	}
	now := time.Now()
	s.age(now)
	r := s.review()
	b := r.choose(now)
	if b == nil && !r.untidy() {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.publish()
	for oid, e := range s.tables {
		if e.state != nil && prune(e.state, r.needs[oid], r.complete) {
			s.touch(e)
		}
	}
	s.fit(nil)
	s.build = b
	if b != nil {
		b.width = s.width(r.needs)
	}
	return b
}

// untidy reports whether anything is to be dropped or measured.
func (r review) untidy() bool {
	for oid, e := range r.tables {
		if e.state != nil && r.complete && len(e.state.Sketches) > len(r.needs[oid].Specs) {
			return true
		}
	}
	return r.changes > 0 || r.indexer.Refused() > 0 || r.MemoryUsed() != r.measured.total || r.demandAt().After(r.measured.at)
}

type candidate struct {
	*entry
	due
}

// ready returns the tables of the highest rank whose builds may start, smallest first. It notes which others wait.
func (r review) ready(now time.Time, hurried bool) (ready []candidate) {
	for _, e := range r.entries() {
		d, isDue := r.due(e)
		if !isDue {
			e.dueSince = time.Time{}
			e.awaited.Store(nil)
			continue
		}
		if d.method.scans() {
			e.dueSince = cmp.Or(e.dueSince, now)
			e.awaited.Store(&d.reason)
		}
		if now.Before(e.retryAt) || !hurried && !r.mayStart(e, d, now) || len(ready) > 0 && d.rank() < ready[0].rank() {
			continue
		}
		if len(ready) > 0 && d.rank() > ready[0].rank() {
			ready = ready[:0]
		}
		ready = append(ready, candidate{e, d})
	}
	slices.SortStableFunc(ready, func(a, b candidate) int { return cmp.Compare(a.rows(), b.rows()) })
	return ready
}

func (r review) mayStart(e *entry, d due, now time.Time) bool {
	switch {
	case d.urgent:
		return true
	case !d.method.scans():
		return !d.routine || now.After(r.deriveRestUntil)
	case now.Before(r.scanRestUntil) && (d.routine || d.method == addSketches || d.reason == heavyKeysChanged):
		return false
	}
	quiet := min(max(time.Duration(e.rows())*quietPerRow, minQuiet), maxQuiet)
	for _, at := range e.learnedAt {
		if !d.routine && now.Sub(at) < time.Hour {
			quiet *= quietFactor
		}
	}
	return now.Sub(r.demandAt()) >= quiet || now.Sub(e.dueSince) >= min(maxQuiets*quiet, time.Hour)
}

func (r review) choose(now time.Time) *Build {
	ready := r.ready(now, r.hurried.Swap(false))
	if len(ready) == 0 {
		return nil
	}
	b := newBuild(r.Store)
	b.urgent = ready[0].urgent
	for _, c := range ready {
		if len(b.jobs) == 0 || b.rows+c.rows() <= batchRows {
			r.include(b, c.entry, c.due, now)
		}
	}
	for _, j := range b.jobs {
		if j.method == derive {
			j.derive(r.needs[j.shape.OID], b.counted)
		}
	}
	return b
}

// include adds a table to a build, and with it every table whose keys must be counted together with its own.
func (r review) include(b *Build, e *entry, d due, now time.Time) {
	if b.byOID[e.shape.OID] != nil || now.Before(e.retryAt) {
		return
	}
	need := r.needs[e.shape.OID]
	j := b.add(e, d)
	switch d.method {
	case renew:
		j.renew(need, r.rowCap(e))
	case addSketches:
		j.addSketches()
		return
	case addColumns:
		j.addColumns(need)
		return
	case promote:
		b.profiles[d.domain] = d.promoted
		return
	}
	for _, key := range need.Keys {
		isCounted := d.method == renew && r.survey(key.Domain).needsCount || r.countsInMemory(key.Domain)
		if !isCounted || b.counted[key.Domain] || d.method == derive && slices.ContainsFunc(key.Columns, e.state.Dropped) {
			continue
		}
		b.counted[key.Domain] = true
		for _, other := range key.Domain.Keys {
			joined := due{reason: "a table that it joins is being counted", routine: d.routine}
			if r.tables[other.Table].isWhole() {
				joined.method = derive
			} else if d.method == derive {
				continue // its scans fail
			}
			r.include(b, r.tables[other.Table], joined, now)
		}
	}
}

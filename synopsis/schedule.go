package synopsis

import (
	"cmp"
	"slices"
	"time"

	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/standing"
)

const (
	// After a build, those that are not urgent wait this many times as long as it took, and at least minRest.
	restFactor = 10
	minRest    = 2 * time.Second
	// batchRows is about how many rows one build takes on, so that small tables share a snapshot and do not
	// wait for large ones.
	batchRows = 5_000_000
	// A build for a new join key is not slowed down either, if it has no more than this many rows.
	smallBuildRows = 2_000_000

	// A domain is counted again when its tables have grown by a factor and by some rows. Estimates do not
	// rest on the sketches of whole tables, so those can grow further.
	sampledGrowth = 1.2
	wholeGrowth   = 2
	growthRows    = 1000

	// A table whose scan has failed this often no longer counts as pending, and is tried at maxRetry.
	patientFailures = 5
	firstRetry      = 250 * time.Millisecond
	maxRetry        = time.Minute
)

// review compares what the tables need with what they have.
type review struct {
	*Store
	needs    map[uint32]demand.Need
	complete bool
	outdated map[*demand.Domain]bool
}

// priority orders builds. Only the most pressing tables go into one.
type priority int

const (
	// background waits for the pause that follows the last build.
	background priority = iota
	// newKey does not: estimates are poor until it is built, and a table has only so many keys.
	newKey
	// urgent is for a stale table, and for what a user has asked for.
	urgent
)

// due is a build that one table is waiting for.
type due struct {
	reason   string
	priority priority
	// missing holds the sketches to add. With none, the table is built anew.
	missing []*standing.Spec
}

func (s *Store) review() review {
	needs, complete := s.needs()
	return review{s, needs, complete, map[*demand.Domain]bool{}}
}

func (e *entry) rows() float64 {
	if e.state != nil {
		return float64(e.state.Rows)
	}
	return max(0, e.shape.EstimatedRows)
}

// needsCount reports whether a domain's heavy keys must be found, or found again.
func (r review) needsCount(domain *demand.Domain) bool {
	outdated, known := r.outdated[domain]
	if known || domain.Profile == nil {
		return outdated || !known
	}
	var rows int64
	growth := float64(wholeGrowth)
	seen := map[uint32]bool{}
	for _, key := range domain.Keys {
		state := r.tables[key.Table].state
		if state == nil || r.tables[key.Table].failures > 0 {
			continue
		}
		if !seen[key.Table] {
			seen[key.Table], rows = true, rows+state.Rows
		}
		if state.Whole == nil {
			growth = sampledGrowth
		}
		if k := state.Key(key.Columns); k != nil && k.Profile == domain.Profile && k.Nominates(state.Rows) {
			outdated = true
		}
	}
	outdated = outdated || float64(rows) > growth*float64(domain.Profile.TableRows)+growthRows
	r.outdated[domain] = outdated
	return outdated
}

func (r review) due(e *entry) (due, bool) {
	if e.state == nil {
		return due{reason: e.reason, priority: urgent}, true
	}
	need := r.needs[e.shape.OID]
	var d due
	for id, spec := range need.Specs {
		if have := e.state.Sketches[id]; !e.state.NoSketches && (have == nil || !have.Covers(spec.Spec)) {
			d.reason, d.missing = "queries need more sketches", append(d.missing, spec.Spec)
			if spec.Tracked {
				d.priority = urgent
			}
		}
	}
	hasNewKey := slices.ContainsFunc(need.Keys, func(key demand.NeededKey) bool {
		have := e.state.Key(key.Columns)
		return have == nil || have.Profile.Seed != key.Domain.Seed
	})
	if hasNewKey {
		d = due{reason: "it has a new join key", priority: max(d.priority, newKey)}
	} else if slices.ContainsFunc(r.registry.Text(e.shape), e.state.IsHashed) {
		d = due{reason: "statements need the text of a column", priority: max(d.priority, newKey)}
	} else if reason := r.rebuildReason(e, need); reason != "" {
		d.reason, d.missing = reason, nil
	}
	return d, d.reason != ""
}

func (r review) rebuildReason(e *entry, need demand.Need) string {
	for _, key := range need.Keys {
		if e.state.Key(key.Columns).Profile != key.Domain.Profile || r.needsCount(key.Domain) {
			return "the heavy keys of a join have changed"
		}
	}
	if r.rowCap(e) > e.state.Cap {
		return "memory is free for more of its rows"
	}
	return e.state.RebuildReason()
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

// Hurry lets the next build start without the pause that follows the last.
func (s *Store) Hurry() { s.hurried.Store(true) }

// NextBuild returns the build that is due, or nil. There is one at a time, which Install or Abandon ends.
func (s *Store) NextBuild() *Build {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.build != nil {
		return nil
	}
	r := s.review()
	b := r.choose(time.Now())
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
		b.makeRoom()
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
	return r.changes > 0 || r.indexer.Refused() || r.MemoryUsed() > r.share(tablesShare+codesShare)
}

func (r review) choose(now time.Time) *Build {
	rested := r.hurried.Swap(false) || now.After(r.restUntil)
	type candidate struct {
		*entry
		due
	}
	var candidates []candidate
	top := background
	for _, e := range r.entries() {
		if d, isDue := r.due(e); isDue && (d.priority > background || rested) && now.After(e.retryAt) {
			candidates, top = append(candidates, candidate{e, d}), max(top, d.priority)
		}
	}
	if len(candidates) == 0 {
		return nil
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.rows(), b.rows()) })
	b := newBuild(r.Store)
	for _, c := range candidates {
		if c.priority == top && (len(b.jobs) == 0 || b.rows+c.rows() <= batchRows) {
			r.include(b, c.entry, c.due, now)
		}
	}
	b.urgent = top == urgent || top == newKey && b.rows <= smallBuildRows
	return b
}

// include adds a table to a build, and with it every table whose keys must be counted together with its own.
func (r review) include(b *Build, e *entry, d due, now time.Time) {
	if b.byOID[e.shape.OID] != nil || now.Before(e.retryAt) {
		return
	}
	need := r.needs[e.shape.OID]
	j := b.add(e, d.reason)
	if d.missing != nil {
		j.extend(d.missing)
		return
	}
	j.renew(need, r.rowCap(e))
	for _, key := range need.Keys {
		if r.needsCount(key.Domain) {
			b.counted[key.Domain] = true
			for _, other := range key.Domain.Keys {
				r.include(b, r.tables[other.Table], due{reason: "a table that it joins is being counted"}, now)
			}
		}
	}
}

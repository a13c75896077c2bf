package synopsis

import (
	"slices"

	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

// A domain is counted again when its tables have grown by a factor and by some rows. Estimates do not
// rest on the sketches of whole tables, so those can grow further.
const (
	sampledGrowth = 1.2
	wholeGrowth   = 2
	growthRows    = 1000
)

const heavyKeysChanged = "the heavy keys of a join have changed"

// method is how a table gets what it lacks.
type method int

const (
	// renew scans it and replaces its state.
	renew method = iota
	// addSketches scans a table that is not whole for more sketches.
	addSketches
	// addColumns scans a whole table for columns that it has given up.
	addColumns
	// compare scans it for a twin.
	compare
	// derive makes keys and sketches from the rows of a whole table.
	derive
	// promote adds heavy keys to the sketches of a sampled table.
	promote
)

func (m method) scans() bool { return m < derive }

// due is a build that one table is waiting for.
type due struct {
	reason string
	method method
	// urgent is for a stale table, and for what a user has asked for. routine is for what writes have brought
	// about, as opposed to statements.
	urgent, routine bool
	// These are for addSketches, addColumns and promote.
	specs    []*standing.Spec
	columns  []int
	domain   *demand.Domain
	promoted *heavykeys.Profile
}

// review compares what the tables need with what they have.
type review struct {
	*Store
	needs    map[uint32]demand.Need
	complete bool
	surveys  map[*demand.Domain]survey
}

// survey is the condition of one domain.
type survey struct {
	// needsCount means that its heavy keys must be found, or found again.
	needsCount bool
	// unkept is the number of its tables whose keys only a scan can count.
	unkept int
}

func (s *Store) review() review {
	needs, complete := s.needs()
	return review{s, needs, complete, map[*demand.Domain]survey{}}
}

func (r review) survey(domain *demand.Domain) survey {
	found, known := r.surveys[domain]
	if known {
		return found
	}
	var rows int64
	growth := float64(wholeGrowth)
	seen := map[uint32]bool{}
	for _, key := range domain.Keys {
		e := r.tables[key.Table]
		if e.failures > 0 || e.isWhole() && slices.ContainsFunc(key.Columns, e.state.Dropped) {
			continue
		}
		isFirst := !seen[key.Table]
		seen[key.Table] = true
		if isFirst && !e.isWhole() {
			found.unkept++
		}
		if e.state == nil {
			continue
		}
		if isFirst {
			rows += e.state.Rows
		}
		if !e.isWhole() {
			growth = sampledGrowth
		}
		if k := e.state.Key(key.Columns); k != nil && k.Profile == domain.Profile && len(k.Nominees(e.state.Rows)) > 0 {
			found.needsCount = true
		}
	}
	found.needsCount = found.needsCount || domain.Profile == nil || float64(rows) > growth*float64(domain.Profile.TableRows)+growthRows
	r.surveys[domain] = found
	return found
}

// countsInMemory reports whether a domain is to be counted from kept rows alone.
func (r review) countsInMemory(domain *demand.Domain) bool {
	s := r.survey(domain)
	return s.needsCount && s.unkept == 0
}

func (r review) due(e *entry) (d due, isDue bool) {
	switch need := r.needs[e.shape.OID]; {
	case e.state == nil:
		return due{reason: e.reason, urgent: true}, true
	case e.isWhole():
		d = r.dueOfWhole(e, need)
	default:
		d = r.dueOfSampled(e, need)
	}
	if d.reason == "" {
		d = due{reason: e.state.RebuildReason(), routine: true}
	}
	return d, d.reason != ""
}

func (r review) dueOfWhole(e *entry, need demand.Need) due {
	keys := derivableKeys(e.state, need, r.countsInMemory)
	if slices.ContainsFunc(keys, func(key demand.NeededKey) bool { return !hasKey(e.state, key) }) ||
		len(derivableSpecs(e.state, need, keys, nil)) > 0 {
		return due{reason: "statements need more sketches", method: derive}
	}
	d := due{method: addColumns, columns: r.missingColumns(e)}
	for _, spec := range need.Specs {
		lacked := lackedBy(e.state, spec.Spec)
		if len(lacked) > 0 && !e.state.NoSketches {
			d.columns, d.urgent = append(d.columns, lacked...), d.urgent || spec.Tracked
		}
	}
	if len(d.columns) > 0 {
		d.reason, d.columns = "statements need more of its columns", slices.Compact(slices.Sorted(slices.Values(d.columns)))
		return d
	}
	if slices.ContainsFunc(keys, func(key demand.NeededKey) bool { return r.countsInMemory(key.Domain) }) {
		return due{reason: heavyKeysChanged, method: derive, routine: true}
	}
	return due{}
}

// derivableKeys returns the keys that a whole table needs and can have without a scan.
func derivableKeys(state *tablestate.Table, need demand.Need, isCounted func(*demand.Domain) bool) []demand.NeededKey {
	return slices.DeleteFunc(slices.Clone(need.Keys), func(key demand.NeededKey) bool {
		return slices.ContainsFunc(key.Columns, state.Dropped) || key.Domain.Profile == nil && !isCounted(key.Domain)
	})
}

// derivableSpecs returns the sketches that a whole table lacks, or will once it has some keys and some domains
// are counted, and that its rows can give.
func derivableSpecs(state *tablestate.Table, need demand.Need, keys []demand.NeededKey, counted map[*demand.Domain]bool) (specs []*standing.Spec) {
	for id, spec := range need.Specs {
		have := state.Sketches[id]
		isCurrent, isPossible := have != nil && have.Covers(spec.Spec), !state.NoSketches && len(lackedBy(state, spec.Spec)) == 0
		for i, columns := range spec.Keys {
			at := slices.IndexFunc(keys, func(key demand.NeededKey) bool { return slices.Equal(key.Columns, columns) })
			isPossible = isPossible && at >= 0
			isCurrent = isCurrent && at >= 0 && have.Profiles[i] == keys[at].Domain.Profile && !counted[keys[at].Domain]
		}
		if isPossible && !isCurrent {
			specs = append(specs, spec.Spec)
		}
	}
	return specs
}

func hasKey(state *tablestate.Table, key demand.NeededKey) bool {
	have := state.Key(key.Columns)
	return have != nil && have.Profile == key.Domain.Profile
}

// lackedBy returns the columns that a sketch reads and a whole table has given up, or has given up the text of.
func lackedBy(state *tablestate.Table, spec *standing.Spec) []int {
	return append(
		slices.DeleteFunc(spec.Columns(), func(column int) bool { return !state.Dropped(column) }),
		slices.DeleteFunc(spec.Filter.TextColumns(), func(column int) bool { return !state.IsHashed(column) && !state.Whole.NeedsPin(column) })...)
}

// missingColumns returns those that a table has given up, or has given up the text of, and now needs.
func (r review) missingColumns(e *entry) []int {
	return append(
		slices.DeleteFunc(r.wantedColumns(e.shape, r.needs[e.shape.OID]), func(column int) bool { return !e.state.Dropped(column) }),
		slices.DeleteFunc(r.registry.Text(e.shape), func(column int) bool { return !e.state.IsHashed(column) })...)
}

func (r review) dueOfSampled(e *entry, need demand.Need) due {
	d := due{method: addSketches}
	for id, spec := range need.Specs {
		if have := e.state.Sketches[id]; !e.state.NoSketches && (have == nil || !have.Covers(spec.Spec)) {
			d.reason, d.specs, d.urgent = "statements need more sketches", append(d.specs, spec.Spec), d.urgent || spec.Tracked
		}
	}
	isNew := func(key demand.NeededKey) bool {
		have := e.state.Key(key.Columns)
		return have == nil || have.Profile.Seed != key.Domain.Seed
	}
	if slices.ContainsFunc(need.Keys, isNew) {
		return due{reason: "it has a new join key", urgent: d.urgent}
	}
	if len(r.missingColumns(e)) > 0 {
		return due{reason: "statements need more of its columns", urgent: d.urgent}
	}
	for _, key := range need.Keys {
		if promoted := r.promotion(e.state, key); promoted != nil {
			return due{reason: "a key has turned heavy", method: promote, routine: true, domain: key.Domain, promoted: promoted}
		}
	}
	switch limit := r.rowCap(e); {
	case slices.ContainsFunc(need.Keys, func(key demand.NeededKey) bool { return r.isOutdated(e.state, key) }):
		return due{reason: heavyKeysChanged, urgent: d.urgent}
	case limit > e.state.Cap && (limit == r.options.KeepRows || limit >= 4*e.state.Cap):
		return due{reason: "memory is free for more of its rows", urgent: d.urgent}
	case e.state.RebuildReason() != "":
		return due{reason: e.state.RebuildReason(), urgent: d.urgent, routine: d.reason == ""}
	}
	return d
}

// promotion returns the profile of a key's domain with the table's nominees added, or nil. Another table that is
// not whole could not tell how many rows it has of them, so then it takes a scan.
func (r review) promotion(state *tablestate.Table, key demand.NeededKey) *heavykeys.Profile {
	if state.Sample == nil || !hasKey(state, key) || r.survey(key.Domain).unkept != 1 {
		return nil
	}
	if nominees := state.Key(key.Columns).Nominees(state.Rows); len(nominees) > 0 {
		return key.Domain.Profile.Extended(nominees)
	}
	return nil
}

func (r review) isOutdated(state *tablestate.Table, key demand.NeededKey) bool {
	survey := r.survey(key.Domain)
	// Samples are coordinated only if they have the same profile, and a promotion leaves theirs behind.
	if survey.unkept > 1 && state.Sample != nil {
		if on := state.Sample.OnKey(key.Columns); on != nil && on.Profile != key.Domain.Profile {
			return true
		}
	}
	return survey.needsCount || !hasKey(state, key)
}

package demand

import (
	"cmp"
	"maps"
	"slices"

	"github.com/twmb/murmur3"

	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/wavingsketch"
)

const (
	// recurrences is how many queries must use a filter before it gets a sketch.
	recurrences = 3
	// Sightings are forgotten after this many, so that a filter must recur lately.
	recurrenceWindow = 4096
	recurrenceBytes  = 64 << 10
	// maxLearned bounds the work that learned sketches add to each row change, since memory alone does not.
	maxLearned = 256
	// A learned sketch makes room for a new one only after this many queries have passed without using it.
	idleQueries = 1024
)

// Want asks for a standing sketch on a table.
type Want struct {
	Table uint32
	*standing.Spec
}

type learnedID struct {
	table uint32
	spec  string
}

type learned struct {
	spec     *standing.Spec
	lastUsed uint64
}

func (l *learned) uses(domain uint64) bool {
	for _, attribute := range slices.Concat(l.spec.Variants...) {
		if attribute.Domain == domain {
			return true
		}
	}
	return false
}

// SetTracked replaces the sketches that tracked queries need.
func (g *Registry) SetTracked(wants []Want) {
	tracked := map[uint32]map[string]*standing.Spec{}
	for _, want := range wants {
		if tracked[want.Table] == nil {
			tracked[want.Table] = map[string]*standing.Spec{}
		}
		id := want.ID()
		tracked[want.Table][id] = tracked[want.Table][id].With(want.Spec)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.tracked = tracked
}

// Observe notes the sketches that one query used or would have used. An unfiltered one is wanted at once, and
// a filtered one when its filter recurs, in both cases only if there is room.
func (g *Registry) Observe(wants []Want, room bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.clock++
	recurs := map[uint64]bool{}
	for _, want := range wants {
		id := learnedID{want.Table, want.ID()}
		if !g.current(want) || g.covered(want, id.spec) {
			continue
		}
		known := g.learned[id]
		if known == nil {
			if !g.recurs(want, recurs) || !g.makeRoom(room) {
				continue
			}
			known = &learned{}
			g.learned[id] = known
		}
		known.lastUsed = g.clock
		if known.spec == nil || room && !known.spec.Covers(want.Spec) {
			known.spec = known.spec.With(want.Spec)
			g.changed()
		}
	}
}

// current reports whether a want fits the registry's domains, which may have changed since it was made.
func (g *Registry) current(want Want) bool {
	for i, columns := range want.Keys {
		domain := g.domains[Key{want.Table, columns}.id()]
		if domain == nil || !domain.Sketched || slices.ContainsFunc(want.Variants, func(v standing.Variant) bool { return v[i].Domain != domain.Seed }) {
			return false
		}
	}
	return g.shapes[want.Table] != nil
}

// covered reports whether a sketch is wanted anyway.
func (g *Registry) covered(want Want, id string) bool {
	if tracked := g.tracked[want.Table][id]; tracked != nil && tracked.Covers(want.Spec) {
		return true
	}
	return g.sampled[want.Table] && want.Filter == nil && len(want.Keys) == 1 &&
		standing.Unfiltered(want.Keys[0], want.Variants[0][0].Domain).Covers(want.Spec)
}

// recurs counts a sighting of a filter, once for each query.
func (g *Registry) recurs(want Want, verdicts map[uint64]bool) bool {
	if want.Filter == nil {
		return true
	}
	key := murmur3.SeedStringSum64(uint64(want.Table), want.Filter.Signature())
	if _, counted := verdicts[key]; !counted {
		if g.sightings%recurrenceWindow == 0 {
			g.recurrence = wavingsketch.New(recurrenceBytes, g.seed)
		}
		g.sightings++
		g.recurrence.Add(key, 1)
		verdicts[key] = g.recurrence.Estimate(key) >= recurrences
	}
	return verdicts[key]
}

func (g *Registry) makeRoom(room bool) bool {
	if room && len(g.learned) < maxLearned {
		return true
	}
	id, oldest := g.leastUsed()
	if oldest == nil || g.clock-oldest.lastUsed < idleQueries {
		return false
	}
	delete(g.learned, id)
	return true
}

func (g *Registry) leastUsed() (id learnedID, oldest *learned) {
	for candidate, l := range g.learned {
		if oldest == nil || l.lastUsed < oldest.lastUsed {
			id, oldest = candidate, l
		}
	}
	return id, oldest
}

// Evict forgets the learned sketch that has gone unused for longest, and reports whether there was one.
func (g *Registry) Evict() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	id, oldest := g.leastUsed()
	delete(g.learned, id)
	return oldest != nil
}

// Need is what one table should have.
type Need struct {
	Keys  []NeededKey
	Specs map[string]NeededSpec // by ID
}

// Sampled returns what a table needs if it is not kept whole: a sketch of each key as well.
func (n Need) Sampled() Need {
	specs := make(map[string]NeededSpec, len(n.Specs)+len(n.Keys))
	maps.Copy(specs, n.Specs)
	for _, key := range n.Keys {
		spec := standing.Unfiltered(key.Columns, key.Domain.Seed)
		if had := specs[spec.ID()]; had.Spec == nil {
			specs[spec.ID()] = NeededSpec{Spec: spec}
		} else {
			specs[spec.ID()] = NeededSpec{spec.With(had.Spec), had.Tracked}
		}
	}
	return Need{n.Keys, specs}
}

// NeededKey is a key of a Sketched domain. The keys of one Needs share their Domains.
type NeededKey struct {
	Columns []int
	Domain  *Domain
}

// NeededSpec is a sketch that is wanted.
type NeededSpec struct {
	*standing.Spec
	Tracked bool
}

// Needs returns a copy of what each table should have. Until SetTracked has been called, it is not complete.
func (g *Registry) Needs() (needs map[uint32]Need, complete bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	needs = make(map[uint32]Need, len(g.shapes))
	copies := map[*Domain]*Domain{}
	add := func(want Want, tracked bool) {
		if id := want.ID(); g.current(want) {
			had := needs[want.Table].Specs[id]
			needs[want.Table].Specs[id] = NeededSpec{had.With(want.Spec), had.Tracked || tracked}
		}
	}
	for oid := range g.shapes {
		need := Need{Specs: map[string]NeededSpec{}}
		for _, key := range g.keys[oid] {
			if d := g.domains[key.id()]; d.Sketched {
				if copies[d] == nil {
					copies[d] = &Domain{d.Seed, slices.Clip(d.Keys), true, d.Profile}
				}
				need.Keys = append(need.Keys, NeededKey{key.Columns, copies[d]})
			}
		}
		if g.sampled[oid] {
			need = need.Sampled()
		}
		needs[oid] = need
		for _, spec := range g.tracked[oid] {
			add(Want{oid, spec}, true)
		}
	}
	for id, l := range g.learned {
		add(Want{id.table, l.spec}, false)
	}
	return needs, g.tracked != nil
}

// SetSampled says which tables are not kept whole. The domains of their keys become Sketched.
func (g *Registry) SetSampled(tables map[uint32]bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.sampled = tables
	for table := range tables {
		for _, key := range g.keys[table] {
			g.join([]Key{key}, true)
		}
	}
}

func (g *Registry) sortedLearned() []learnedID {
	return slices.SortedFunc(maps.Keys(g.learned), func(x, y learnedID) int {
		return cmp.Or(cmp.Compare(x.table, y.table), cmp.Compare(x.spec, y.spec))
	})
}

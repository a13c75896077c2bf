// Package demand records what is worth maintaining: which columns are read and which join, and which standing sketches tracked
// queries and the workload have asked for. It holds no data.
package demand

import (
	"encoding/binary"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/simd"
	"github.com/pgsketch/pgsketch/wavingsketch"
)

// maxKeys is how many join keys one table can have. Further joins are still estimated from kept rows.
const maxKeys = 32

// Key is a join key, by the positions of its columns in the table.
type Key struct {
	Table   uint32
	Columns []int
}

func (k Key) id() string {
	id := binary.LittleEndian.AppendUint32(make([]byte, 0, 16), k.Table)
	for _, column := range k.Columns {
		id = binary.AppendUvarint(id, uint64(column))
	}
	return string(id)
}

// Domain is a set of keys that join one another.
type Domain struct {
	// Seed identifies the domain.
	Seed uint64
	Keys []Key
	// Sketched means that its keys are counted and can have sketches and coordinated samples. A domain that has
	// only been seen in queries over whole tables needs none of that.
	Sketched bool
	// Profile is nil until the keys have been counted.
	Profile *heavykeys.Profile
}

// Registry is safe for concurrent use. Everything in it refers to the shapes last given to SetTables.
type Registry struct {
	changed func()

	mu      sync.Mutex
	seed    uint64
	shapes  map[uint32]*catalog.Table
	domains map[string]*Domain     // by key
	keys    map[uint32][]Key       // by table, in order of arrival
	text    map[uint32][]int16     // by table: the attributes whose text is wanted
	columns map[uint32][]columnUse // by table: those that statements read
	sampled map[uint32]bool        // the tables that are not kept whole
	// generation rises whenever a shape or a domain changes.
	generation atomic.Uint64

	tracked    map[uint32]map[string]*standing.Spec // nil until known
	learned    map[learnedID]*learned
	recurrence *wavingsketch.Sketch
	sightings  int
	clock      uint64
}

// NewRegistry returns an empty registry, which calls changed whenever more is wanted.
func NewRegistry(seed uint64, changed func()) *Registry {
	return &Registry{
		changed: changed, seed: seed, shapes: map[uint32]*catalog.Table{}, domains: map[string]*Domain{},
		keys: map[uint32][]Key{}, columns: map[uint32][]columnUse{}, learned: map[learnedID]*learned{},
	}
}

// Generation changes whenever a shape or a domain does.
func (g *Registry) Generation() uint64 { return g.generation.Load() }

// SetTables gives the registry the followed tables. Keys follow their columns by attribute number; the sketches
// of a table whose columns have moved are forgotten.
func (g *Registry) SetTables(tables []*catalog.Table) {
	g.mu.Lock()
	defer g.mu.Unlock()
	before := g.shapes
	g.shapes = make(map[uint32]*catalog.Table, len(tables))
	for _, table := range tables {
		g.shapes[table.OID] = table
	}
	sameColumns := func(old, now *catalog.Table) bool {
		return now != nil && slices.EqualFunc(old.Columns, now.Columns, func(a, b catalog.Column) bool {
			return a.Attnum == b.Attnum && a.Type == b.Type
		})
	}
	if maps.EqualFunc(before, g.shapes, sameColumns) {
		return
	}
	for oid, old := range before {
		if now := g.shapes[oid]; !sameColumns(old, now) && (now == nil || !now.Extends(old)) {
			g.reshape(old)
		}
	}
	g.generation.Add(1)
}

func (g *Registry) reshape(old *catalog.Table) {
	keys := g.keys[old.OID]
	domains := make([]*Domain, len(keys))
	for i, key := range keys {
		domains[i] = g.domains[key.id()]
		domains[i].Keys = slices.DeleteFunc(slices.Clone(domains[i].Keys), func(k Key) bool { return k.Table == old.OID })
		delete(g.domains, key.id())
	}
	delete(g.keys, old.OID)
	delete(g.tracked, old.OID)
	maps.DeleteFunc(g.learned, func(id learnedID, _ *learned) bool { return id.table == old.OID })
	for i, key := range keys {
		var attnums []int16
		for _, column := range key.Columns {
			attnums = append(attnums, old.Columns[column].Attnum)
		}
		if moved, ok := g.resolve(catalog.Key{Table: old.OID, Attnums: attnums}); ok {
			g.admit(moved, domains[i])
		}
	}
}

func (g *Registry) resolve(key catalog.Key) (Key, bool) {
	resolved, shape := Key{Table: key.Table}, g.shapes[key.Table]
	if shape == nil {
		return resolved, false
	}
	for _, attnum := range key.Attnums {
		resolved.Columns = append(resolved.Columns, shape.ColumnIndex(attnum))
	}
	return resolved, g.readable(resolved)
}

func (g *Registry) readable(key Key) bool {
	shape := g.shapes[key.Table]
	return shape != nil && len(key.Columns) > 0 && !slices.ContainsFunc(key.Columns, func(column int) bool {
		return column < 0 || column >= len(shape.Columns) || shape.Columns[column].Type == catalog.Unsupported
	})
}

func (g *Registry) admit(key Key, domain *Domain) {
	domain.Keys = append(domain.Keys, key)
	g.domains[key.id()], g.keys[key.Table] = domain, append(g.keys[key.Table], key)
}

// Declare records a domain from the catalog, as Sketched.
func (g *Registry) Declare(declared catalog.Domain) {
	g.mu.Lock()
	defer g.mu.Unlock()
	var keys []Key
	for _, key := range declared {
		if resolved, ok := g.resolve(key); ok {
			keys = append(keys, resolved)
		}
	}
	g.join(keys, true)
}

// Join records that some keys join one another, and whether they need sketches.
func (g *Registry) Join(keys []Key, sketched bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.join(keys, sketched)
}

func (g *Registry) join(keys []Key, sketched bool) {
	// The domain that has been counted, and else the largest, absorbs the others: it has the most to lose.
	var kept *Domain
	for _, key := range keys {
		if d := g.domains[key.id()]; d != nil && (kept == nil || d.weight() > kept.weight()) {
			kept = d
		}
	}
	if kept == nil {
		g.seed = simd.Mix(g.seed + 1)
		kept = &Domain{Seed: g.seed}
	}
	size, wasSketched := len(kept.Keys), kept.Sketched
	for _, key := range keys {
		switch d := g.domains[key.id()]; {
		case d == nil && g.readable(key) && len(g.keys[key.Table]) < maxKeys:
			g.admit(key, kept)
		case d != nil && d != kept:
			g.absorb(kept, d)
		}
	}
	kept.Sketched = kept.Sketched || sketched
	if len(kept.Keys) > size || size > 0 && kept.Sketched != wasSketched {
		g.generation.Add(1)
		g.changed()
	}
}

func (d *Domain) weight() int {
	if d.Profile != nil {
		return 1<<30 + len(d.Keys)
	}
	return len(d.Keys)
}

func (g *Registry) absorb(kept, gone *Domain) {
	for _, key := range gone.Keys {
		g.domains[key.id()] = kept
	}
	kept.Keys, kept.Sketched = append(kept.Keys, gone.Keys...), kept.Sketched || gone.Sketched
	maps.DeleteFunc(g.learned, func(_ learnedID, l *learned) bool { return l.uses(gone.Seed) })
}

// Seed returns that of a key's domain.
func (g *Registry) Seed(key Key) (seed uint64, ok bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if d := g.domains[key.id()]; d != nil {
		return d.Seed, true
	}
	return 0, false
}

// Shape returns a followed table, or nil.
func (g *Registry) Shape(oid uint32) *catalog.Table {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.shapes[oid]
}

// SetProfile gives a domain its profile, unless it has been absorbed meanwhile.
func (g *Registry) SetProfile(profile *heavykeys.Profile) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, d := range g.domains {
		if d.Seed == profile.Seed {
			d.Profile = profile
		}
	}
}

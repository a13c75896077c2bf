// Package demand records what is worth maintaining: which columns join, and which standing sketches tracked
// queries and the workload have asked for. It holds no data.
package demand

import (
	"encoding/binary"
	"maps"
	"slices"
	"sync"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/skew"
	"github.com/pgsketch/pgsketch/internal/standing"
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
	// Sketched means that its keys are to have sketches and coordinated samples. A domain that has only been
	// seen in queries over whole tables needs neither.
	Sketched bool
	// Profile is nil until the keys have been surveyed.
	Profile *skew.Profile
}

// Book is safe for concurrent use. Everything in it refers to the shapes last given to SetTables.
type Book struct {
	changed func()

	mu      sync.Mutex
	seed    uint64
	shapes  map[uint32]*catalog.Table
	domains map[string]*Domain // by key
	keys    map[uint32][]Key   // by table, in order of arrival
	// generation rises whenever a shape or a domain changes.
	generation uint64

	tracked    map[uint32]map[string]*standing.Spec // nil until known
	learned    map[learnedID]*learned
	recurrence *wavingsketch.Sketch
	sightings  int
	clock      uint64
}

// NewBook returns an empty book, which calls changed whenever more is wanted.
func NewBook(seed uint64, changed func()) *Book {
	return &Book{
		changed: changed, seed: seed, shapes: map[uint32]*catalog.Table{}, domains: map[string]*Domain{},
		keys: map[uint32][]Key{}, learned: map[learnedID]*learned{},
	}
}

// Generation changes whenever a shape or a domain does.
func (b *Book) Generation() uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.generation
}

// SetTables gives the book the followed tables. Keys follow their columns by attribute number; the sketches
// of a table whose columns have changed are forgotten.
func (b *Book) SetTables(tables []*catalog.Table) {
	b.mu.Lock()
	defer b.mu.Unlock()
	before := b.shapes
	b.shapes = make(map[uint32]*catalog.Table, len(tables))
	for _, table := range tables {
		b.shapes[table.OID] = table
	}
	sameColumns := func(old, now *catalog.Table) bool {
		return now != nil && slices.EqualFunc(old.Columns, now.Columns, func(a, b catalog.Column) bool {
			return a.Attnum == b.Attnum && a.Type == b.Type
		})
	}
	if maps.EqualFunc(before, b.shapes, sameColumns) {
		return
	}
	for oid, old := range before {
		if !sameColumns(old, b.shapes[oid]) {
			b.reshape(old)
		}
	}
	b.generation++
}

func (b *Book) reshape(old *catalog.Table) {
	keys := b.keys[old.OID]
	domains := make([]*Domain, len(keys))
	for i, key := range keys {
		domains[i] = b.domains[key.id()]
		domains[i].Keys = slices.DeleteFunc(slices.Clone(domains[i].Keys), func(k Key) bool { return k.Table == old.OID })
		delete(b.domains, key.id())
	}
	delete(b.keys, old.OID)
	delete(b.tracked, old.OID)
	maps.DeleteFunc(b.learned, func(id learnedID, _ *learned) bool { return id.table == old.OID })
	for i, key := range keys {
		var attnums []int16
		for _, column := range key.Columns {
			attnums = append(attnums, old.Columns[column].Attnum)
		}
		if moved, ok := b.resolve(catalog.Key{Table: old.OID, Attnums: attnums}); ok {
			b.admit(moved, domains[i])
		}
	}
}

func (b *Book) resolve(key catalog.Key) (Key, bool) {
	resolved, shape := Key{Table: key.Table}, b.shapes[key.Table]
	if shape == nil {
		return resolved, false
	}
	for _, attnum := range key.Attnums {
		resolved.Columns = append(resolved.Columns, shape.ColumnIndex(attnum))
	}
	return resolved, b.readable(resolved)
}

func (b *Book) readable(key Key) bool {
	shape := b.shapes[key.Table]
	return shape != nil && len(key.Columns) > 0 && !slices.ContainsFunc(key.Columns, func(column int) bool {
		return column < 0 || column >= len(shape.Columns) || shape.Columns[column].Type == catalog.Unsupported
	})
}

func (b *Book) admit(key Key, domain *Domain) {
	domain.Keys = append(domain.Keys, key)
	b.domains[key.id()], b.keys[key.Table] = domain, append(b.keys[key.Table], key)
}

// Declare records a domain from the catalog. Its keys get sketches.
func (b *Book) Declare(declared catalog.Domain) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var keys []Key
	for _, key := range declared {
		if resolved, ok := b.resolve(key); ok {
			keys = append(keys, resolved)
		}
	}
	b.join(keys, true)
}

// Join records that some keys join one another, and whether they need sketches.
func (b *Book) Join(keys []Key, sketched bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.join(keys, sketched)
}

func (b *Book) join(keys []Key, sketched bool) {
	// The domain that has been surveyed, and else the largest, absorbs the others: it has the most to lose.
	var kept *Domain
	for _, key := range keys {
		if d := b.domains[key.id()]; d != nil && (kept == nil || d.weight() > kept.weight()) {
			kept = d
		}
	}
	if kept == nil {
		b.seed = simd.Mix(b.seed + 1)
		kept = &Domain{Seed: b.seed}
	}
	size, wasSketched := len(kept.Keys), kept.Sketched
	for _, key := range keys {
		switch d := b.domains[key.id()]; {
		case d == nil && b.readable(key) && len(b.keys[key.Table]) < maxKeys:
			b.admit(key, kept)
		case d != nil && d != kept:
			b.absorb(kept, d)
		}
	}
	kept.Sketched = kept.Sketched || sketched
	if len(kept.Keys) > size || size > 0 && kept.Sketched != wasSketched {
		b.generation++
		b.changed()
	}
}

func (d *Domain) weight() int {
	if d.Profile != nil {
		return 1<<30 + len(d.Keys)
	}
	return len(d.Keys)
}

func (b *Book) absorb(kept, gone *Domain) {
	for _, key := range gone.Keys {
		b.domains[key.id()] = kept
	}
	kept.Keys, kept.Sketched = append(kept.Keys, gone.Keys...), kept.Sketched || gone.Sketched
	maps.DeleteFunc(b.learned, func(_ learnedID, l *learned) bool { return l.uses(gone.Seed) })
}

// Seed returns that of a key's domain.
func (b *Book) Seed(key Key) (seed uint64, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if d := b.domains[key.id()]; d != nil {
		return d.Seed, true
	}
	return 0, false
}

// Shape returns a followed table, or nil.
func (b *Book) Shape(oid uint32) *catalog.Table {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.shapes[oid]
}

// SetProfile gives a domain its profile, unless it has been absorbed meanwhile.
func (b *Book) SetProfile(profile *skew.Profile) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, d := range b.domains {
		if d.Seed == profile.Seed {
			d.Profile = profile
		}
	}
}

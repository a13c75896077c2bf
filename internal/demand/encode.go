package demand

import (
	"maps"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/codec"
	"github.com/pgsketch/pgsketch/internal/rows"
	"github.com/pgsketch/pgsketch/internal/skew"
	"github.com/pgsketch/pgsketch/internal/standing"
)

// Write stores the domains and the learned sketches. Tracked queries are stored in the database.
func (b *Book) Write(w *codec.Writer, profiles *skew.Shelf) {
	b.mu.Lock()
	defer b.mu.Unlock()
	w.Uint(b.seed)
	w.Len(len(b.domains))
	written := map[*Domain]bool{}
	for _, oid := range slices.Sorted(maps.Keys(b.keys)) {
		for _, key := range b.keys[oid] {
			d := b.domains[key.id()]
			w.Uint(uint64(oid))
			rows.WriteColumns(w, key.Columns)
			if w.Uint(d.Seed); written[d] {
				continue
			}
			written[d] = true
			if w.Bool(d.Sketched); w.Bool(d.Profile != nil) {
				profiles.Write(w, d.Profile)
			}
		}
	}
	w.Len(len(b.learned))
	for _, id := range b.sortedLearned() {
		w.Uint(uint64(id.table))
		b.learned[id].spec.Write(w)
	}
}

// Read replaces the book's content with what Write stored for some tables. After an error it is unchanged.
func (b *Book) Read(r *codec.Reader, tables []*catalog.Table, profiles *skew.Shelf) {
	read := NewBook(r.Uint(), nil)
	read.SetTables(tables)
	domains := map[uint64]*Domain{}
	for range r.Each {
		shape := read.shapes[uint32(r.Uint())]
		if !r.Require(shape != nil, "table of a key") {
			return
		}
		key, seed := Key{shape.OID, rows.ReadColumns(r, shape)}, r.Uint()
		if domains[seed] == nil {
			if domains[seed] = (&Domain{Seed: seed, Sketched: r.Bool()}); r.Bool() {
				domains[seed].Profile = profiles.Read(r)
			}
		}
		r.Require(read.domains[key.id()] == nil, "repeated key")
		read.admit(key, domains[seed])
	}
	for range r.Each {
		if shape := read.shapes[uint32(r.Uint())]; r.Require(shape != nil, "table of a sketch") {
			spec := standing.ReadSpec(r, shape)
			read.learned[learnedID{shape.OID, spec.ID()}] = &learned{spec: spec}
		}
	}
	if r.Err() == nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.seed, b.shapes, b.domains, b.keys, b.learned = read.seed, read.shapes, read.domains, read.keys, read.learned
		b.generation++
	}
}

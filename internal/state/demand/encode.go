package demand

import (
	"maps"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/standing"
)

// Write stores the domains and the learned sketches. Tracked queries are stored in the database.
func (g *Registry) Write(w *codec.Writer, profiles *heavykeys.ProfileTable) {
	g.mu.Lock()
	defer g.mu.Unlock()
	w.Uint(g.seed)
	w.Len(len(g.domains))
	written := map[*Domain]bool{}
	for _, oid := range slices.Sorted(maps.Keys(g.keys)) {
		for _, key := range g.keys[oid] {
			d := g.domains[key.id()]
			w.Uint(uint64(oid))
			keptrows.WriteColumns(w, key.Columns)
			w.Uint(d.Seed)
			if written[d] {
				continue
			}
			written[d] = true
			w.Bool(d.Sketched)
			if w.Bool(d.Profile != nil) {
				profiles.Write(w, d.Profile)
			}
		}
	}
	w.Len(len(g.learned))
	for _, id := range g.sortedLearned() {
		w.Uint(uint64(id.table))
		g.learned[id].spec.Write(w)
	}
	g.writeText(w)
	g.writeColumns(w)
}

// Read returns what Write stored for some tables, to be given to Replace if r has no error.
func Read(r *codec.Reader, tables []*catalog.Table, profiles *heavykeys.ProfileTable) *Registry {
	read := NewRegistry(r.Uint(), nil)
	read.SetTables(tables)
	domains := map[uint64]*Domain{}
	for range r.Each {
		shape := read.shapes[uint32(r.Uint())]
		if !r.Require(shape != nil, "table of a key") {
			return read
		}
		key, seed := Key{shape.OID, keptrows.ReadColumns(r, shape)}, r.Uint()
		if domains[seed] == nil {
			domains[seed] = (&Domain{Seed: seed, Sketched: r.Bool()})
			if r.Bool() {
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
	read.readText(r)
	read.readColumns(r)
	return read
}

// Replace takes over the content of a registry that was read.
func (g *Registry) Replace(read *Registry) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.seed, g.shapes, g.domains, g.keys, g.learned, g.text = read.seed, read.shapes, read.domains, read.keys, read.learned, read.text
	g.columns = read.columns
	g.generation.Add(1)
}

package demand

import (
	"maps"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/internal/state/filter"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
)

// WantText records that a statement needs more of a column than the hashes of its values.
func (g *Registry) WantText(table *catalog.Table, column int) {
	if !freetext.Is(table.Columns[column].Type) {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	attnum := table.Columns[column].Attnum
	if slices.Contains(g.text[table.OID], attnum) {
		return
	}
	if g.text == nil {
		g.text = map[uint32][]int16{}
	}
	g.text[table.OID] = append(g.text[table.OID], attnum)
	g.changed()
}

// WantTextOf is WantText for the columns that a filter sorts or matches with a pattern.
func (g *Registry) WantTextOf(table *catalog.Table, p *filter.Predicate) {
	for _, column := range p.TextColumns() {
		g.WantText(table, column)
	}
}

// Text returns the positions of the columns whose text is wanted, in order.
func (g *Registry) Text(table *catalog.Table) (columns []int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, attnum := range g.text[table.OID] {
		if i := table.ColumnIndex(attnum); i >= 0 && freetext.Is(table.Columns[i].Type) {
			columns = append(columns, i)
		}
	}
	slices.Sort(columns)
	return columns
}

func (g *Registry) writeText(w *codec.Writer) {
	maps.DeleteFunc(g.text, func(oid uint32, _ []int16) bool { return g.shapes[oid] == nil })
	w.Len(len(g.text))
	for _, oid := range slices.Sorted(maps.Keys(g.text)) {
		w.Uint(uint64(oid))
		codec.WriteSlice(w, g.text[oid])
	}
}

func (g *Registry) readText(r *codec.Reader) {
	g.text = map[uint32][]int16{}
	if r.Version == 1 {
		return
	}
	for range r.Each {
		oid := uint32(r.Uint())
		g.text[oid] = codec.ReadSlice[int16](r)
	}
}

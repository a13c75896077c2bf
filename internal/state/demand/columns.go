package demand

import (
	"maps"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/codec"
)

// maxIdlePeriods is how many calls of Age a column stays wanted without being read.
const maxIdlePeriods = 7 * 24

type columnUse struct {
	attnum int16
	idle   int // calls of Age since it was read
}

// WantColumns records that a statement reads some columns of a table. Those of -1 are ignored.
func (g *Registry) WantColumns(table *catalog.Table, columns []int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	uses := g.columns[table.OID]
	known := len(uses)
	for _, column := range columns {
		if column < 0 || table.Columns[column].Type == catalog.Unsupported {
			continue
		}
		attnum := table.Columns[column].Attnum
		if i := slices.IndexFunc(uses, func(use columnUse) bool { return use.attnum == attnum }); i >= 0 {
			uses[i].idle = 0
		} else {
			uses = append(uses, columnUse{attnum: attnum})
		}
	}
	if len(uses) > known {
		g.columns[table.OID] = uses
		g.changed()
	}
}

// Columns returns the positions of the columns that statements read, in order.
func (g *Registry) Columns(table *catalog.Table) (columns []int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, use := range g.columns[table.OID] {
		if i := table.ColumnIndex(use.attnum); i >= 0 && table.Columns[i].Type != catalog.Unsupported {
			columns = append(columns, i)
		}
	}
	slices.Sort(columns)
	return columns
}

// Age is to be called every hour. It forgets the columns that have not been read for a week. The Generation changes,
// so that statements which are still in use tell of their columns again.
func (g *Registry) Age() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for oid, uses := range g.columns {
		for i := range uses {
			uses[i].idle++
		}
		g.columns[oid] = slices.DeleteFunc(uses, func(use columnUse) bool { return use.idle > maxIdlePeriods })
	}
	g.generation.Add(1)
}

func (g *Registry) writeColumns(w *codec.Writer) {
	maps.DeleteFunc(g.columns, func(oid uint32, uses []columnUse) bool { return g.shapes[oid] == nil || len(uses) == 0 })
	w.Len(len(g.columns))
	for _, oid := range slices.Sorted(maps.Keys(g.columns)) {
		w.Uint(uint64(oid))
		w.Len(len(g.columns[oid]))
		for _, use := range g.columns[oid] {
			w.Int(int64(use.attnum))
			w.Len(use.idle)
		}
	}
}

func (g *Registry) readColumns(r *codec.Reader) {
	if r.Version == 1 {
		return
	}
	for range r.Each {
		oid := uint32(r.Uint())
		for range r.Each {
			g.columns[oid] = append(g.columns[oid], columnUse{int16(r.Int()), r.Len()})
		}
	}
}

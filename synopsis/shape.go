package synopsis

import (
	"maps"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/codec"
)

func writeShape(w *codec.Writer, t *catalog.Table) {
	w.Uint(uint64(t.OID))
	w.Uint(uint64(t.Filenode))
	w.Text(t.Schema)
	w.Text(t.Name)
	w.Bool(t.FullIdentity)
	w.Float(t.EstimatedRows)
	w.Len(len(t.Columns))
	for _, c := range t.Columns {
		w.Int(int64(c.Attnum))
		w.Text(c.Name)
		w.Uint(uint64(c.Type))
		w.Uint(uint64(c.TypeOID))
		w.Uint(c.Version)
	}
	w.Len(len(t.Key))
	for _, column := range t.Key {
		w.Len(column)
	}
	w.Int(int64(t.LastAttnum))
	w.Len(len(t.Missing))
	for _, attnum := range slices.Sorted(maps.Keys(t.Missing)) {
		w.Int(int64(attnum))
		w.Int(t.Missing[attnum].Num)
		codec.WriteSlice(w, t.Missing[attnum].Bytes)
	}
}

func readShape(r *codec.Reader) *catalog.Table {
	t := &catalog.Table{
		OID: uint32(r.Uint()), Filenode: uint32(r.Uint()), Schema: r.Text(), Name: r.Text(),
		FullIdentity: r.Bool(), EstimatedRows: r.Float(),
	}
	for range r.Each {
		t.Columns = append(t.Columns, catalog.Column{
			Attnum: int16(r.Int()), Name: r.Text(), Type: catalog.Type(r.Uint()), TypeOID: uint32(r.Uint()), Version: r.Uint(),
		})
	}
	for range r.Each {
		t.Key = append(t.Key, r.Len())
		r.Require(t.Key[len(t.Key)-1] < len(t.Columns), "key column")
	}
	if r.Version == 1 {
		return t
	}
	t.LastAttnum = int16(r.Int())
	for range r.Each {
		if t.Missing == nil {
			t.Missing = map[int16]catalog.Value{}
		}
		attnum := int16(r.Int())
		t.Missing[attnum] = catalog.Value{Num: r.Int(), Bytes: codec.ReadSlice[byte](r)}
	}
	return t
}

package keptrows

import (
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
)

// Write stores the rows.
func (s *Store) Write(w *codec.Writer) {
	codec.WriteSlice(w, s.ids)
	codec.WriteSlice(w, s.dead)
	for _, c := range s.columns {
		if !w.Bool(c != nil) {
			continue
		}
		w.Bool(c.pinned)
		w.Bool(c.lossy)
		codec.WriteSlice(w, c.nulls.bitmap())
		c.data.write(w)
		if c.dict != nil {
			w.Bool(c.dict.keysOnly)
			codec.WriteSlice(w, c.dict.keys.Keys())
			codec.WriteSlice(w, c.dict.ends)
			codec.WriteSlice(w, c.dict.text)
		}
	}
}

// Read returns what Write stored for a table. The result is usable only if r has no error.
func Read(r *codec.Reader, table *catalog.Table) *Store {
	s := New(table, nil)
	s.ids, s.dead = codec.ReadSlice[uint64](r), codec.ReadSlice[uint32](r)
	for _, position := range s.dead {
		if r.Require(s.IsLive(int(position)), "deleted row") {
			s.deadSet.add(int(position))
		}
	}
	for i, c := range s.columns {
		if r.Version != 1 && !r.Bool() || c == nil {
			s.DropColumn(i)
			continue
		}
		c.pinned, c.lossy, c.nulls = r.Bool(), r.Bool(), risingSetOf(codec.ReadSlice[uint64](r))
		c.data = newPacked(r.Len(), r)
		if r.Require(c.data.len() == s.Len() && len(c.nulls.bitmap()) <= words(s.Len()), "column length") && c.dict != nil {
			c.readDictionary(r)
		}
	}
	return s
}

func (c *column) readDictionary(r *codec.Reader) {
	d := c.dict
	d.keysOnly, d.keys = r.Bool(), *keymap.Of(codec.ReadSlice[uint64](r))
	d.ends, d.text = codec.ReadSlice[uint32](r), codec.ReadSlice[byte](r)
	if !d.keysOnly {
		r.Require(len(d.ends) == d.keys.Len() && slices.IsSorted(d.ends) &&
			(len(d.ends) == 0 || int(d.ends[len(d.ends)-1]) == len(d.text)), "dictionary")
	}
	for position := range c.data.len() {
		if code := c.data.at(position); code < 0 || code >= int64(d.keys.Len()) {
			r.Require(code == 0 && c.nulls.has(position), "dictionary code")
		}
	}
}

// WriteColumns stores the positions of a join key's columns.
func WriteColumns(w *codec.Writer, columns []int) {
	w.Len(len(columns))
	for _, column := range columns {
		w.Len(column)
	}
}

// ReadColumns returns what WriteColumns stored for a table.
func ReadColumns(r *codec.Reader, table *catalog.Table) (columns []int) {
	for range r.Each {
		if column := r.Len(); r.Require(column < len(table.Columns) && table.Columns[column].Type != catalog.Unsupported, "key column") {
			columns = append(columns, column)
		}
	}
	r.Require(len(columns) > 0, "key")
	return columns
}

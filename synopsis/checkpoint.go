package synopsis

import (
	"fmt"
	"io"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

// formatVersion covers all that Save writes, and the hash functions that its content was made with.
//
//	version, keep-rows, width, seed
//	tables, each: shape; then its state, or why it is stale
//	key domains and learned sketches
const formatVersion = 1

// Save writes the store, between two transactions. Readers go on meanwhile, and changes wait.
func (s *Store) Save(out io.Writer) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	w := codec.NewWriter(out)
	var profiles heavykeys.ProfileTable
	w.Uint(formatVersion)
	w.Int(int64(s.options.KeepRows))
	w.Int(int64(s.options.Width))
	w.Uint(s.options.Seed)
	w.Len(len(s.tables))
	for _, e := range s.entries() {
		writeShape(w, e.shape)
		if w.Bool(e.state != nil) {
			e.state.Write(w, &profiles)
		} else {
			w.Text(e.reason)
		}
	}
	s.registry.Write(w, &profiles)
	return w.Flush()
}

// Load replaces the store's content with what Save wrote. After an error the store is unchanged. State that was
// saved with another KeepRows or Width is rebuilt, but what had been learned from the workload stays.
func (s *Store) Load(in io.Reader) error {
	r := codec.NewReader(in)
	if version := r.Uint(); r.Err() == nil && version != formatVersion {
		return fmt.Errorf("the state has format %d and this release reads format %d", version, formatVersion)
	}
	keepRows, width, seed := r.Int(), r.Int(), r.Uint()
	var profiles heavykeys.ProfileTable
	var shapes []*catalog.Table
	tables := map[uint32]*entry{}
	for range r.Each {
		e := &entry{shape: readShape(r)}
		if !r.Require(tables[e.shape.OID] == nil, "repeated table") {
			break
		}
		if r.Bool() {
			e.state = tablestate.Read(r, e.shape, &profiles)
		} else {
			e.reason = r.Text()
		}
		if keepRows != int64(s.options.KeepRows) || width != int64(s.options.Width) {
			e.state, e.reason = nil, "--keep-rows or --width has changed"
		}
		tables[e.shape.OID], shapes = e, append(shapes, e.shape)
	}

	s.lock()
	defer s.unlock()
	s.registry.Read(r, shapes, &profiles)
	if r.Err() != nil {
		return r.Err()
	}
	for _, e := range s.tables {
		e.epoch++
	}
	s.tables, s.relisted, s.position, s.options.Seed = tables, true, 0, seed
	for _, e := range tables {
		s.touch(e)
	}
	s.coder.Forget(nil)
	s.fit(nil)
	return nil
}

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
	return t
}

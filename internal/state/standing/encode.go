package standing

import (
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
)

// Write stores a flushed sketch.
func (s *Sketch) Write(w *codec.Writer, profiles *heavykeys.ProfileTable) {
	s = s.current()
	s.Spec.Write(w)
	for _, profile := range s.Profiles {
		profiles.Write(w, profile)
	}
	w.Len(s.width)
	w.Int(s.Rows)
	w.Int(s.Drift)
	w.Int(s.Lost)
	w.Float(s.exact.rate)
	codec.WriteSlice(w, s.exact.counts)
	for _, keys := range s.exact.Keys {
		codec.WriteSlice(w, keys)
	}
	w.Bool(s.rest != nil)
	for _, rest := range s.rest {
		data, err := rest.MarshalBinary()
		w.Check(err)
		codec.WriteSlice(w, data)
	}
}

// Read returns what Write stored for a table. The result is usable only if r has no error.
func Read(r *codec.Reader, table *catalog.Table, known *heavykeys.ProfileTable) *Sketch {
	spec := ReadSpec(r, table)
	var profiles []*heavykeys.Profile
	for range spec.Keys {
		profiles = append(profiles, known.Read(r))
	}
	s := New(spec, profiles, r.Len())
	r.Require(s.width >= 2 && s.width <= convsketch.MaxWidth && s.width&(s.width-1) == 0, "sketch width")
	s.Rows, s.Drift, s.Lost = r.Int(), r.Int(), r.Int()
	stored := newTuples(profiles, r.Float())
	stored.counts = codec.ReadSlice[int64](r)
	r.Require(len(spec.Keys) > 0 || len(stored.counts) == 0, "tuples")
	for i := range stored.Keys {
		stored.Keys[i] = codec.ReadSlice[uint64](r)
		r.Require(len(stored.Keys[i]) == len(stored.counts), "tuples")
	}
	if r.Err() != nil {
		return s
	}
	s.exact = stored.at(stored.rate)
	if r.Bool() {
		s.rest = make([]*convsketch.Sketch, len(spec.Variants))
	}
	for i := range s.rest {
		s.rest[i] = &convsketch.Sketch{}
		r.Check(s.rest[i].UnmarshalBinary(codec.ReadSlice[byte](r)))
		r.Require(s.rest[i].Width() == s.width && slices.Equal(s.rest[i].Attributes(), spec.Variants[i]), "sketch")
	}
	return s
}

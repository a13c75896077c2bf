package sample

import (
	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

// Write stores the sample.
func (s *Sample) Write(w *codec.Writer, profiles *heavykeys.ProfileTable) {
	w.Uint(s.seed)
	w.Len(s.limit)
	w.Float(s.budget)
	w.Float(s.tableRows)
	w.Float(s.floor)
	w.Uint(s.drawn)
	w.Len(len(s.Keys))
	for _, keySample := range s.Keys {
		keptrows.WriteColumns(w, keySample.Columns)
		profiles.Write(w, keySample.Profile)
		w.Float(keySample.Rate)
		w.Float(keySample.lightRows)
		codec.WriteSlice(w, keySample.degrees)
	}
	s.Rows.Write(w)
	codec.WriteSlice(w, s.Weights)
	codec.WriteSlice(w, s.Jitter)
	codec.WriteSlice(w, s.copies)
	codec.WriteSlice(w, s.draws)
}

// Read returns what Write stored for a table. The result is usable only if r has no error.
func Read(r *codec.Reader, table *catalog.Table, profiles *heavykeys.ProfileTable) *Sample {
	s := &Sample{table: table, seed: r.Uint(), limit: r.Len(), budget: r.Float(), tableRows: r.Float(), floor: r.Float(), drawn: r.Uint()}
	for range r.Each {
		keySample := &KeySample{
			Columns: keptrows.ReadColumns(r, table), Profile: profiles.Read(r),
			Rate: r.Float(), lightRows: r.Float(), degrees: codec.ReadSlice[float32](r),
		}
		r.Require(len(keySample.degrees) == len(keySample.Profile.Degrees), "key sample")
		s.Keys = append(s.Keys, keySample)
	}
	s.Rows = keptrows.Read(r, table)
	s.Weights, s.Jitter = codec.ReadSlice[float64](r), codec.ReadSlice[float64](r)
	s.copies, s.draws = codec.ReadSlice[int64](r), codec.ReadSlice[float64](r)
	n := s.Rows.Len()
	r.Require(s.limit > 0 && len(s.Weights) == n && len(s.Jitter) == n && (!s.keyless() || len(s.copies) == n && len(s.draws) == n), "sample")
	return s
}

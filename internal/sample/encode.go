package sample

import (
	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/codec"
	"github.com/pgsketch/pgsketch/internal/rows"
	"github.com/pgsketch/pgsketch/internal/skew"
)

// Write stores the sample.
func (s *Sample) Write(w *codec.Writer, profiles *skew.Shelf) {
	w.Uint(s.seed)
	w.Len(s.limit)
	w.Float(s.budget)
	w.Float(s.tableRows)
	w.Float(s.floor)
	w.Uint(s.drawn)
	w.Len(len(s.Views))
	for _, view := range s.Views {
		rows.WriteColumns(w, view.Columns)
		profiles.Write(w, view.Profile)
		w.Float(view.Rate)
		w.Float(view.lightRows)
		codec.WriteSlice(w, view.degrees)
	}
	s.Rows.Write(w)
	codec.WriteSlice(w, s.Weights)
	codec.WriteSlice(w, s.Jitter)
	codec.WriteSlice(w, s.copies)
	codec.WriteSlice(w, s.draws)
}

// Read returns what Write stored for a table. The result is usable only if r has no error.
func Read(r *codec.Reader, table *catalog.Table, profiles *skew.Shelf) *Sample {
	s := &Sample{table: table, seed: r.Uint(), limit: r.Len(), budget: r.Float(), tableRows: r.Float(), floor: r.Float(), drawn: r.Uint()}
	for range r.Each {
		view := &View{
			Columns: rows.ReadColumns(r, table), Profile: profiles.Read(r),
			Rate: r.Float(), lightRows: r.Float(), degrees: codec.ReadSlice[float32](r),
		}
		r.Require(len(view.degrees) == len(view.Profile.Degrees), "sample view")
		s.Views = append(s.Views, view)
	}
	s.Rows = rows.Read(r, table)
	s.Weights, s.Jitter = codec.ReadSlice[float64](r), codec.ReadSlice[float64](r)
	s.copies, s.draws = codec.ReadSlice[int64](r), codec.ReadSlice[float64](r)
	n := s.Rows.Len()
	r.Require(s.limit > 0 && len(s.Weights) == n && len(s.Jitter) == n && (!s.keyless() || len(s.copies) == n && len(s.draws) == n), "sample")
	return s
}

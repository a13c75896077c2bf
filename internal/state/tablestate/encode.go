package tablestate

import (
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/sample"
	"github.com/pgsketch/pgsketch/internal/state/standing"
)

// Write stores a flushed table, without its shape. Free text is left out, but for some columns.
func (t *Table) Write(w *codec.Writer, profiles *heavykeys.ProfileTable, wanted []int) {
	hashed := t.unwanted(wanted)
	w.Uint(t.seed)
	w.Uint(t.digest)
	for _, field := range [...]int64{t.Rows, t.builtRows, t.topRows, t.Drift, t.SummaryDrift, int64(t.Cap)} {
		w.Int(field)
	}
	w.Bool(t.outgrown)
	w.Bool(t.NoSummaries)
	w.Bool(t.NoSketches)
	if w.Bool(t.Whole != nil) {
		t.Whole.WithoutText(hashed).Write(w)
	} else if w.Bool(t.Sample != nil) {
		bare := *t.Sample
		bare.Rows = bare.Rows.WithoutText(hashed)
		bare.Write(w, profiles)
	}
	w.Len(len(t.Keys))
	for _, key := range t.Keys {
		keptrows.WriteColumns(w, key.Columns)
		key.Write(w, profiles)
	}
	w.Len(len(t.sketches))
	for _, sketch := range t.sketches {
		sketch.Write(w, profiles)
	}
	defer HoldSummaries(t)()
	for _, summaries := range [...][]*colsummary.Summary{t.Summaries, t.Activity} {
		for column, summary := range summaries {
			if summary != nil && slices.Contains(hashed, column) {
				summary = summary.Unlabelled()
			}
			if w.Bool(summary != nil) {
				data, err := summary.AppendBinary(nil)
				w.Check(err)
				codec.WriteSlice(w, data)
			}
		}
	}
	for _, column := range freetext.Columns(t.Shape, nil) {
		w.Bool(slices.Contains(hashed, column))
	}
	w.Bool(t.removed)
	w.Len(len(t.added))
	for _, added := range t.added {
		w.Len(added.column)
		w.Uint(added.defaultKey)
	}
}

// Read returns what Write stored. The result is usable only if r has no error.
func Read(r *codec.Reader, shape *catalog.Table, profiles *heavykeys.ProfileTable) *Table {
	t := empty(shape, r.Uint())
	t.digest = r.Uint()
	t.Rows, t.builtRows, t.topRows, t.Drift, t.SummaryDrift, t.Cap = r.Int(), r.Int(), r.Int(), r.Int(), r.Int(), int(r.Int())
	r.Require(t.Rows >= 0 && t.Cap >= 0, "row count")
	t.outgrown, t.NoSummaries, t.NoSketches = r.Bool(), r.Bool(), r.Bool()
	if r.Bool() {
		t.Whole = keptrows.Read(r, shape)
	} else if r.Bool() {
		t.Sample = sample.Read(r, shape, profiles)
	}
	for range r.Each {
		t.Keys = append(t.Keys, Key{keptrows.ReadColumns(r, shape), heavykeys.ReadWatch(r, profiles)})
	}
	for range r.Each {
		t.Put(standing.Read(r, shape, profiles))
	}
	for _, summaries := range [...][]*colsummary.Summary{t.Summaries, t.Activity} {
		for column := range summaries {
			if r.Bool() {
				summaries[column] = &colsummary.Summary{}
				r.Check(summaries[column].UnmarshalBinary(codec.ReadSlice[byte](r)))
			}
		}
	}
	t.removed = true
	if r.Version != 1 {
		t.readVersion2(r)
	}
	return t
}

func (t *Table) readVersion2(r *codec.Reader) {
	for _, column := range freetext.Columns(t.Shape, nil) {
		if r.Bool() {
			t.hashed = append(t.hashed, column)
		}
	}
	t.removed = r.Bool()
	var added []addedColumn
	for range r.Each {
		added = append(added, addedColumn{r.Len(), r.Uint()})
		r.Require(added[len(added)-1].column < len(t.Shape.Columns) && len(t.Shape.Key) == 0, "added column")
	}
	t.setAdded(added)
}

// Package standing maintains the sketches that follow one table under one filter.
package standing

import (
	"encoding/binary"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/internal/state/filter"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

// Variant has the hash functions of each of a Spec's keys.
type Variant = []convsketch.Attribute

// Spec describes a standing sketch.
type Spec struct {
	Filter *filter.Predicate
	// Keys has the columns of each join key, in sorted order. With none, the sketch only counts rows.
	Keys [][]int
	// Variants has one entry for each place in a join tree that the sketch is to serve.
	Variants []Variant
}

// ID identifies the filter and keys. A table has one sketch for each ID.
func (s *Spec) ID() string { return ID(s.Filter.Signature(), s.Keys) }

// ID is Spec.ID for a filter's signature and some keys.
func ID(signature string, keys [][]int) string {
	id := append(make([]byte, 0, 16+len(signature)), byte(len(keys)))
	for _, columns := range keys {
		id = append(id, byte(len(columns)))
		for _, column := range columns {
			id = binary.AppendUvarint(id, uint64(column))
		}
	}
	return string(append(id, signature...))
}

// Unfiltered returns the sketch that each join key of a sampled table has. It serves any place in a join of up to three
// relations on that key.
func Unfiltered(columns []int, domain uint64) *Spec {
	spec := &Spec{Keys: [][]int{columns}}
	for position := range 3 {
		spec.Variants = append(spec.Variants, Variant{{Domain: domain, Signs: convsketch.ChainSigns(position, 3)}})
	}
	return spec
}

func (s *Spec) variant(want Variant) int {
	return slices.IndexFunc(s.Variants, func(have Variant) bool { return slices.Equal(have, want) })
}

// Covers reports whether s has all the variants of another Spec of the same ID.
func (s *Spec) Covers(other *Spec) bool {
	return !slices.ContainsFunc(other.Variants, func(v Variant) bool { return s.variant(v) < 0 })
}

// With returns a Spec with the variants of both s and other. A nil s has none.
func (s *Spec) With(other *Spec) *Spec {
	if s == nil {
		return other
	}
	if s.Covers(other) {
		return s
	}
	both := &Spec{Filter: s.Filter, Keys: s.Keys, Variants: slices.Clone(s.Variants)}
	for _, variant := range other.Variants {
		if both.variant(variant) < 0 {
			both.Variants = append(both.Variants, variant)
		}
	}
	return both
}

// Columns returns the columns that the sketch reads, with repeats.
func (s *Spec) Columns() []int { return append(s.Filter.Columns(), slices.Concat(s.Keys...)...) }

// Write stores the spec.
func (s *Spec) Write(w *codec.Writer) {
	w.Text(s.Filter.Signature())
	w.Len(len(s.Keys))
	for _, columns := range s.Keys {
		keptrows.WriteColumns(w, columns)
	}
	w.Len(len(s.Variants))
	for _, variant := range s.Variants {
		for _, a := range variant {
			w.Uint(a.Domain)
			w.Uint(uint64(a.Lane))
			w.Uint(uint64(a.Signs))
		}
	}
}

// ReadSpec returns what Write stored for a table.
func ReadSpec(r *codec.Reader, table *catalog.Table) *Spec {
	predicate, err := filter.Parse(r.Text(), len(table.Columns))
	r.Check(err)
	s := &Spec{Filter: predicate}
	for range r.Each {
		s.Keys = append(s.Keys, keptrows.ReadColumns(r, table))
	}
	for range r.Each {
		var variant Variant
		for range s.Keys {
			variant = append(variant, convsketch.Attribute{Domain: r.Uint(), Lane: uint8(r.Uint()), Signs: uint32(r.Uint())})
		}
		r.Require(len(variant) > 0, "sketch variant")
		s.Variants = append(s.Variants, variant)
	}
	return s
}

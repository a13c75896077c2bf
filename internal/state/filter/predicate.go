// Package filter tests the rows of one table. A row matches a predicate when SQL would say true.
package filter

import (
	"bytes"
	"cmp"
	"slices"
	"sort"

	"github.com/pgsketch/pgsketch/catalog"
)

// Op is a kind of predicate.
type Op uint8

// The numbers are stored. No test from Within on matches NULL, negated or not.
const (
	And     Op = iota // of Args; true when there are none
	Or                // of Args; false when there are none
	IsNull            // Column
	Within            // Column's Num lies in one of Spans
	OneOf             // Column's key is among Keys
	Below             // Column's Bytes sort before Text
	AtMost            // Column's Bytes sort before Text, or equal it
	Like              // Column's Bytes match Pattern
	SameKey           // Column's key equals Other's
)

// Span is a closed interval.
type Span struct{ Low, High int64 }

// Predicate is a test of one row. It is never changed once compiled. The nil Predicate is true.
type Predicate struct {
	Op            Op
	Negated       bool // never set for And, Or and Within
	Column, Other int  // positions in the table's Columns
	Args          []*Predicate
	Spans         []Span   // sorted and apart
	Keys          []uint64 // sorted
	Text          []byte
	Pattern       Pattern
}

// All returns the conjunction of some predicates, in an order that does not depend on theirs.
func All(args []*Predicate) *Predicate {
	switch len(args) {
	case 0:
		return nil
	case 1:
		return args[0]
	}
	return &Predicate{Op: And, Args: slices.SortedFunc(slices.Values(args), func(a, b *Predicate) int {
		if a.Column != b.Column {
			return a.Column - b.Column
		}
		return cmp.Compare(a.Signature(), b.Signature())
	})}
}

// Match tests a row of the table. The columns that p reads must not be Unknown.
func (p *Predicate) Match(table *catalog.Table, row catalog.Row) bool {
	if p == nil {
		return true
	}
	switch p.Op {
	case And, Or:
		for _, arg := range p.Args {
			if arg.Match(table, row) == (p.Op == Or) {
				return p.Op == Or
			}
		}
		return p.Op == And
	case IsNull:
		return (row[p.Column].Presence == catalog.Null) != p.Negated
	}
	value := &row[p.Column]
	if value.Presence != catalog.Present {
		return false
	}
	switch typ := table.Columns[p.Column].Type; p.Op {
	case Within:
		return p.MatchNum(value.Num)
	case OneOf:
		return p.MatchKey(typ.Key(*value))
	case SameKey:
		other := row[p.Other]
		return other.Presence == catalog.Present && (typ.Key(*value) == table.Columns[p.Other].Type.Key(other)) != p.Negated
	default:
		return p.MatchText(value.Bytes)
	}
}

// MatchNum evaluates Within.
func (p *Predicate) MatchNum(num int64) bool {
	i := 0
	if len(p.Spans) > 1 {
		i = sort.Search(len(p.Spans), func(i int) bool { return p.Spans[i].High >= num })
	}
	return i < len(p.Spans) && p.Spans[i].Low <= num && num <= p.Spans[i].High
}

// MatchKey evaluates OneOf.
func (p *Predicate) MatchKey(key uint64) bool {
	_, found := slices.BinarySearch(p.Keys, key)
	return found != p.Negated
}

// MatchText evaluates Below, AtMost and Like.
func (p *Predicate) MatchText(text []byte) bool {
	if p.Op == Like {
		return p.Pattern.match(text) != p.Negated
	}
	order := bytes.Compare(text, p.Text)
	return (order < 0 || order == 0 && p.Op == AtMost) != p.Negated
}

// Every reports whether ok holds for each column that p reads. needsText tells that the column's bytes are
// read, and not only its key.
func (p *Predicate) Every(ok func(column int, needsText bool) bool) bool {
	switch {
	case p == nil:
		return true
	case p.Op == And || p.Op == Or:
		return !slices.ContainsFunc(p.Args, func(arg *Predicate) bool { return !arg.Every(ok) })
	case p.Op == SameKey:
		return ok(p.Column, false) && ok(p.Other, false)
	default:
		return ok(p.Column, p.Op >= Below)
	}
}

// Columns returns the positions of the columns that p reads, with repeats.
func (p *Predicate) Columns() (columns []int) {
	p.Every(func(column int, _ bool) bool {
		columns = append(columns, column)
		return true
	})
	return columns
}

// TextColumns is Columns for those whose bytes are read, and not only their keys.
func (p *Predicate) TextColumns() (columns []int) {
	p.Every(func(column int, needsText bool) bool {
		if needsText {
			columns = append(columns, column)
		}
		return true
	})
	return columns
}

package estimate

import (
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/filter"
)

// almostAll caps PostgreSQL's selectivities, so that a figure which rests on one never passes for a count.
const almostAll = 1 - 1e-9

// Clause is one conjunct of a relation's filter.
type Clause struct {
	// Predicate is nil when the clause cannot be evaluated on this table.
	Predicate *filter.Predicate
	// Selectivity is PostgreSQL's.
	Selectivity float64
	// Values, if the clause is an equality or a list, has what its column must hold.
	Values []catalog.Value
}

// Compile translates filters for a table. columns gives the position in the table of each slot, or -1.
// Ranges over one column become one clause. Every NOT is pushed down to the leaves, and what NULL constants do is
// settled, so that evaluation needs two truth values.
func Compile(filters []wire.Filter, table *catalog.Table, columns []int) []Clause {
	c := compiler{table, columns}
	clauses := make([]Clause, 0, len(filters))
	for i := range filters {
		p := c.compile(&filters[i].Expr, false)
		selectivity := min(filters[i].Selectivity, almostAll)
		twin := slices.IndexFunc(clauses, func(other Clause) bool { return sameRange(p, other.Predicate) })
		if twin < 0 {
			clauses = append(clauses, Clause{p, selectivity, c.values(&filters[i].Expr, p)})
			continue
		}
		merged := &clauses[twin]
		merged.Predicate.Spans = filter.Intersect(merged.Predicate.Spans, p.Spans)
		// What a lower and an upper bound reject does not overlap, so they are not independent.
		if both := merged.Selectivity + selectivity - 1; both > 0 {
			merged.Selectivity = both
		} else {
			merged.Selectivity *= selectivity
		}
	}
	return clauses
}

func sameRange(a, b *filter.Predicate) bool {
	return a != nil && b != nil && a.Op == filter.Within && b.Op == filter.Within && a.Column == b.Column
}

type compiler struct {
	table   *catalog.Table
	columns []int
}

func (c compiler) values(e *wire.Expr, compiled *filter.Predicate) (values []catalog.Value) {
	if e.Op != wire.Equal && e.Op != wire.In || compiled == nil || compiled.Op == filter.Or {
		return nil
	}
	_, typ := c.column(e.Slot)
	constants, _, _ := convert(e.Values, typ)
	for _, constant := range constants {
		if constant.cmp == 0 {
			values = append(values, constant.floor)
		}
	}
	return values
}

func never() *filter.Predicate { return &filter.Predicate{Op: filter.Or} }

// compile returns a predicate for the rows where e is true or, if negated, false. It returns nil where it
// cannot.
func (c compiler) compile(e *wire.Expr, negated bool) *filter.Predicate {
	switch e.Op {
	case wire.Not:
		return c.compile(&e.Args[0], !negated)
	case wire.And, wire.Or:
		p := &filter.Predicate{Op: filter.Or}
		if (e.Op == wire.And) != negated {
			p.Op = filter.And
		}
		for i := range e.Args {
			arg := c.compile(&e.Args[i], negated)
			if arg == nil {
				return nil
			}
			p.Args = append(p.Args, arg)
		}
		return p
	}
	column, typ := c.column(e.Slot)
	if typ == catalog.Unsupported {
		return nil
	}
	p := &filter.Predicate{Column: column, Negated: negated}
	switch e.Op {
	case wire.IsNull:
		p.Op = filter.IsNull
		return p
	case wire.EqualColumn:
		p.Other, typ = c.column(e.OtherSlot)
		if typ == catalog.Unsupported {
			return nil
		}
		p.Op = filter.SameKey
		return p
	}
	constants, sawNull, ok := convert(e.Values, typ)
	switch {
	case !ok:
		return nil
	case len(e.Values) == 0 && negated:
		// Not even NULL is in an empty list.
		return &filter.Predicate{Op: filter.And}
	case sawNull && (negated || len(constants) == 0):
		return never()
	case typ.HasBytes():
		return compareBytes(p, e.Op, typ, constants)
	default:
		return compareNum(p, e.Op, constants)
	}
}

func (c compiler) column(slot int) (int, catalog.Type) {
	if column := c.columns[slot]; column >= 0 {
		return column, c.table.Columns[column].Type
	}
	return 0, catalog.Unsupported
}

// constant is a value placed among those of a column, as catalog.Convert does.
type constant struct {
	floor catalog.Value
	cmp   int
}

func convert(values []wire.Const, to catalog.Type) (constants []constant, sawNull, ok bool) {
	for _, value := range values {
		if value.Null {
			sawNull = true
			continue
		}
		decoded, err := catalog.Decode(value.Type, value.Data, nil)
		if err != nil {
			return nil, false, false
		}
		floor, cmp, ok := catalog.Convert(decoded, value.Type, to)
		if !ok {
			return nil, false, false
		}
		constants = append(constants, constant{floor, cmp})
	}
	return constants, sawNull, true
}

func compareNum(p *filter.Predicate, op wire.ExprOp, constants []constant) *filter.Predicate {
	switch op {
	case wire.Equal, wire.In:
		for _, c := range constants {
			if c.cmp == 0 {
				p.Spans = append(p.Spans, filter.Span{Low: c.floor.Num, High: c.floor.Num})
			}
		}
		p.Spans = filter.Unite(p.Spans)
	case wire.Less, wire.GreaterOrEqual, wire.LessOrEqual, wire.Greater:
		c := constants[0]
		excludesFloor := c.cmp == 0 && (op == wire.Less || op == wire.GreaterOrEqual)
		if excludesFloor {
			p.Spans = filter.Complement([]filter.Span{{Low: c.floor.Num, High: math.MaxInt64}})
		} else if c.cmp >= 0 {
			p.Spans = []filter.Span{{Low: math.MinInt64, High: c.floor.Num}}
		}
		p.Negated = p.Negated != (op == wire.Greater || op == wire.GreaterOrEqual)
	default:
		return nil
	}
	if p.Negated {
		p.Spans = filter.Complement(p.Spans)
	}
	p.Op, p.Negated = filter.Within, false
	return p
}

func compareBytes(p *filter.Predicate, op wire.ExprOp, typ catalog.Type, constants []constant) *filter.Predicate {
	if op == wire.Equal || op == wire.In {
		for _, c := range constants {
			p.Keys = append(p.Keys, typ.Key(c.floor))
		}
		slices.Sort(p.Keys)
		p.Op, p.Keys = filter.OneOf, slices.Compact(p.Keys)
		return p
	}
	text, ok := constants[0].floor.Bytes, typ != catalog.Enum
	switch op {
	case wire.Like:
		p.Op = filter.Like
		p.Pattern, ok = filter.ParsePattern(text, filter.AnyRune)
	case wire.LikeBytes:
		p.Op = filter.Like
		p.Pattern, ok = filter.ParsePattern(text, filter.AnyByte)
	case wire.Less, wire.GreaterOrEqual:
		p.Op, p.Text, p.Negated = filter.Below, slices.Clone(text), p.Negated != (op == wire.GreaterOrEqual)
	default:
		p.Op, p.Text, p.Negated = filter.AtMost, slices.Clone(text), p.Negated != (op == wire.Greater)
	}
	if !ok {
		return nil
	}
	return p
}

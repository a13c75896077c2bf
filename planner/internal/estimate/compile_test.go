package estimate

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/arena"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/filter"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

const textSlot = 3

var testTable = &catalog.Table{Columns: []catalog.Column{{Type: catalog.Int2}, {Type: catalog.Int4}, {Type: catalog.Int8}, {Type: catalog.Text}}}

type maker struct{ *rand.Rand }

func (m maker) value(slot int) catalog.Value {
	switch {
	case m.IntN(8) == 0:
		return catalog.Value{Presence: catalog.Null}
	case slot == textSlot:
		var text []byte
		for range m.IntN(5) {
			text = append(text, []string{"a", "b", "é", "%", "_"}[m.IntN(5)]...)
		}
		return catalog.Value{Bytes: text}
	case slot == 2 && m.IntN(8) == 0:
		return catalog.Value{Num: []int64{math.MinInt64, math.MaxInt64}[m.IntN(2)]}
	default:
		return catalog.Value{Num: (m.Int64N(100) - 50) * []int64{1, 1, 1000}[m.IntN(slot+1)]}
	}
}

func (m maker) expr(depth int) wire.Expr {
	e := wire.Expr{Op: wire.ExprOp(1 + m.IntN(int(wire.EqualColumn))), Slot: m.IntN(4)}
	values := 1
	switch e.Op {
	case wire.And, wire.Or, wire.Not:
		if depth == 0 {
			return m.expr(0)
		}
		for n := m.IntN(4); e.Op == wire.Not && len(e.Args) == 0 || e.Op != wire.Not && len(e.Args) < n; {
			e.Args = append(e.Args, m.expr(depth-1))
		}
	case wire.In:
		values = []int{0, 1, 3, 80}[m.IntN(4)]
	case wire.Like, wire.LikeBytes:
		e.Op, e.Slot = wire.Like, textSlot
	case wire.EqualColumn:
		e.Slot, e.OtherSlot = m.IntN(3), m.IntN(3)
	}
	for range values {
		v := m.value(max(2, e.Slot))
		c := wire.Const{Type: catalog.Int8, Null: v.Presence == catalog.Null && m.IntN(values) == 0, Data: binary.BigEndian.AppendUint64(nil, uint64(v.Num))}
		if e.Slot == textSlot {
			c.Type, c.Data = catalog.Text, v.Bytes
		}
		e.Values = append(e.Values, c)
	}
	return e
}

// truth is SQL's: AND is the least and OR the greatest.
type truth int

const no, unknown, yes truth = -1, 0, 1

var likes = map[string]*regexp.Regexp{}

func compareValue(op wire.ExprOp, v catalog.Value, c wire.Const) truth {
	if c.Null || v.Presence == catalog.Null {
		return unknown
	}
	order := slices.Compare(v.Bytes, c.Data)
	if c.Type == catalog.Int8 {
		order = slices.Compare([]int64{v.Num}, []int64{int64(binary.BigEndian.Uint64(c.Data))})
	}
	holds := [...]bool{wire.Equal: order == 0, wire.Less: order < 0, wire.LessOrEqual: order <= 0, wire.Greater: order > 0, wire.GreaterOrEqual: order >= 0, wire.Like: false}[op]
	if pattern := string(c.Data); op == wire.Like {
		if likes[pattern] == nil {
			likes[pattern] = regexp.MustCompile("^" + strings.NewReplacer("%", ".*", "_", ".").Replace(pattern) + "$")
		}
		holds = likes[pattern].Match(v.Bytes)
	}
	if holds {
		return yes
	}
	return no
}

func evaluate(e wire.Expr, row catalog.Row) truth {
	result := no
	switch e.Op {
	case wire.Not:
		return -evaluate(e.Args[0], row)
	case wire.And:
		result = yes
		for _, arg := range e.Args {
			result = min(result, evaluate(arg, row))
		}
	case wire.Or:
		for _, arg := range e.Args {
			result = max(result, evaluate(arg, row))
		}
	case wire.In:
		for _, c := range e.Values {
			result = max(result, compareValue(wire.Equal, row[e.Slot], c))
		}
	case wire.IsNull:
		if row[e.Slot].Presence == catalog.Null {
			return yes
		}
	case wire.EqualColumn:
		other := row[e.OtherSlot]
		return compareValue(wire.Equal, row[e.Slot], wire.Const{Type: catalog.Int8, Null: other.Presence == catalog.Null, Data: catalog.Encode(catalog.Int8, other)})
	default:
		return compareValue(e.Op, row[e.Slot], e.Values[0])
	}
	return result
}

func TestSelectAndMatchAgreeWithThreeValuedLogic(t *testing.T) {
	m := maker{rand.New(rand.NewPCG(2, 3))}
	store := keptrows.New(testTable, nil)
	var all []catalog.Row
	for id := range uint64(333) {
		all = append(all, catalog.Row{m.value(0), m.value(1), m.value(2), m.value(3)})
		store.Append(id, all[id], -1)
	}
	for id := uint64(0); id < 333; id += 7 {
		store.Delete(id)
	}
	var scratch arena.Arena[uint64]
	for round := range 3000 {
		if round == 1500 {
			store.Compact(store.Positions())
		}
		filters := []wire.Filter{{Expr: m.expr(3)}, {Expr: m.expr(1)}}[:1+m.IntN(2)]
		var predicates []*filter.Predicate
		for _, clause := range Compile(filters, testTable, []int{0, 1, 2, 3}) {
			predicates = append(predicates, clause.Predicate)
		}
		predicate, err := filter.Parse(filter.All(predicates).Signature(), 4)
		if err != nil {
			t.Fatal(err)
		}
		scratch.Reset(1 << 20)
		selected, count := store.Select(predicate, &scratch), 0
		for _, position := range store.Positions() {
			row := all[store.ID(int(position))]
			want := !slices.ContainsFunc(filters, func(f wire.Filter) bool { return evaluate(f.Expr, row) != yes })
			if selected.Has(int(position)) != want || predicate.Match(testTable, row) != want || store.Matches(predicate, int(position)) != want {
				t.Fatalf("%+v on %v: Select %v, Match %v, want %v", filters, row, selected.Has(int(position)), predicate.Match(testTable, row), want)
			}
			if want {
				count++
			}
		}
		if selected.Count() != count {
			t.Fatalf("%+v selects deleted rows", filters)
		}
	}
}

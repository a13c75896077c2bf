package planner_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/testing/storetest"
	"github.com/pgsketch/pgsketch/joingraph"
	"github.com/pgsketch/pgsketch/synopsis"
)

// joined is a row of a join: that of each relation, or nil where it is padded with NULLs.
type joined [8]catalog.Row

// generator makes a random join expression, both as a problem and as the rows that nested loops give.
type generator struct {
	*world
	random     *rand.Rand
	problem    wire.Problem
	equalities [][2]joingraph.Column
}

// term is part of the expression. Later joins may use the columns of visible, and inner joins only those of strict.
type term struct {
	rows                 []joined
	all, visible, strict joingraph.Set
}

func (g *generator) scan() term {
	id, first := len(g.problem.Relations), g.random.IntN(len(g.Tables))
	tables := g.Tables[first:min(len(g.Tables), first+1+g.random.IntN(4)/3)]
	r, bound := relation(tables...), g.random.IntN(6)
	if bound < 4 {
		r = where(r, compare(3, wire.GreaterOrEqual, bound))
	}
	g.problem.Relations = append(g.problem.Relations, r)
	t := term{all: joingraph.Only(id), visible: joingraph.Only(id), strict: joingraph.Only(id)}
	for _, table := range tables {
		for _, row := range table.Rows {
			if bound >= 4 || row[3].Presence == catalog.Present && row[3].Num >= int64(bound) {
				var j joined
				j[id] = row
				t.rows = append(t.rows, j)
			}
		}
	}
	return t
}

func (g *generator) pick(set joingraph.Set) int {
	return slices.Collect(set.All())[g.random.IntN(set.Len())]
}

func (g *generator) expression(relations int, top bool) term {
	if relations == 1 {
		return g.scan()
	}
	split := 1 + g.random.IntN(relations-1)
	left, right := g.expression(split, false), g.expression(relations-split, false)
	kind := []wire.JoinKind{0, 0, 0, wire.LeftJoin, wire.SemiJoin, wire.AntiJoin, wire.FullJoin}[g.random.IntN(7)]
	if kind == wire.FullJoin && !top {
		kind = 0
	}
	a, b, slot := g.pick(left.strict), g.pick(right.strict), 1+g.random.IntN(2)
	if kind == wire.LeftJoin {
		a = g.pick(left.visible)
	}
	on := [][2]wire.ColumnRef{{{Relation: a, Slot: 1 + g.random.IntN(2)}, {Relation: b, Slot: slot}}}
	if g.random.IntN(3) == 0 {
		if kind == 0 {
			a = g.pick(left.strict)
		}
		on = append(on, [2]wire.ColumnRef{{Relation: a, Slot: 3}, {Relation: b, Slot: 3}})
	}

	result := term{rows: nestedLoop(left, right, kind, on), all: left.all | right.all, visible: left.visible, strict: left.strict}
	if kind == 0 {
		result.strict |= right.strict
	}
	if kind == 0 || kind == wire.LeftJoin {
		result.visible |= right.visible
	}
	special := wire.Special{Kind: kind, Left: uint64(joingraph.Only(a)), Right: uint64(right.all), On: on}
	if kind == wire.FullJoin {
		special.Left = uint64(left.all)
	}
	if kind == 0 || kind == wire.SemiJoin {
		special.On = nil
		for _, pair := range on {
			g.equalities = append(g.equalities, [2]joingraph.Column{joingraph.Column(pair[0]), joingraph.Column(pair[1])})
		}
	}
	if kind != 0 {
		g.problem.Specials = append(g.problem.Specials, special)
	}
	return result
}

func nestedLoop(left, right term, kind wire.JoinKind, on [][2]wire.ColumnRef) (rows []joined) {
	rightMatched := make([]bool, len(right.rows))
	for _, l := range left.rows {
		matched := false
		for i, r := range right.rows {
			if slices.ContainsFunc(on, func(pair [2]wire.ColumnRef) bool {
				x, y := l[pair[0].Relation], r[pair[1].Relation]
				return x == nil || y == nil || x[pair[0].Slot].Presence+y[pair[1].Slot].Presence != catalog.Present || x[pair[0].Slot].Num != y[pair[1].Slot].Num
			}) {
				continue
			}
			matched, rightMatched[i] = true, true
			if kind != wire.SemiJoin && kind != wire.AntiJoin {
				both := l
				for relation := range right.all.All() {
					both[relation] = r[relation]
				}
				rows = append(rows, both)
			}
		}
		if matched == (kind == wire.SemiJoin) && kind != 0 {
			rows = append(rows, l)
		}
	}
	for i, r := range right.rows {
		if kind == wire.FullJoin && !rightMatched[i] {
			rows = append(rows, r)
		}
	}
	return rows
}

func TestWholeTablesGiveWhatNestedLoopsDo(t *testing.T) {
	random := rand.New(rand.NewPCG(11, 12))
	w := newWorld(t, synopsis.Options{KeepRows: 1000, Seed: 1})
	id := 0
	row := func() catalog.Row {
		id++
		return storetest.Ints(id, random.IntN(9)-1, random.IntN(7)-1, random.IntN(5)-1)
	}
	for range 4 {
		table := w.Create(storetest.Default, catalog.Int4, catalog.Int4, catalog.Int8, catalog.Int2)
		for range 14 {
			w.Insert(table, row())
		}
	}
	w.Settle()
	const problems = 2500
	answered := 0
	for range problems {
		table := w.Tables[random.IntN(len(w.Tables))]
		w.Update(table, random.IntN(len(table.Rows)), row())
		w.Update(table, random.IntN(len(table.Rows)), row())
		w.Commit()

		g := &generator{world: w, random: random}
		want := len(g.expression(2+random.IntN(4), true).rows)
		for _, columns := range joingraph.Classes(g.equalities...) {
			var refs []wire.ColumnRef
			for i, column := range columns {
				refs = append(refs, wire.ColumnRef(column))
				// As in PostgreSQL, two columns of one relation in a class become a filter.
				if r := &g.problem.Relations[column.Relation]; i > 0 && columns[i-1].Relation == column.Relation {
					*r = where(*r, wire.Expr{Op: wire.EqualColumn, Slot: column.Slot, OtherSlot: columns[i-1].Slot})
				}
			}
			g.problem.Classes = append(g.problem.Classes, refs)
		}
		got := w.whole(g.problem)
		if got.Source == 0 && len(g.problem.Specials) > 0 {
			continue
		}
		answered++
		if got.Source != wire.Exact || got.Rows != float64(want) {
			t.Fatalf("got %+v, want %d, for classes %v and specials %+v", got, want, g.problem.Classes, g.problem.Specials)
		}
	}
	if answered < problems*9/10 {
		t.Errorf("only %d of %d problems were answered", answered, problems)
	}
}

package planner_test

import (
	"math/rand/v2"
	"reflect"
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
	r, bound, op := relation(tables...), g.random.IntN(8), []wire.ExprOp{wire.GreaterOrEqual, wire.Equal}[g.random.IntN(2)]
	if bound < 4 {
		r = where(r, compare(3, op, bound))
	}
	g.problem.Relations = append(g.problem.Relations, r)
	t := term{all: joingraph.Only(id), visible: joingraph.Only(id), strict: joingraph.Only(id)}
	for _, table := range tables {
		for _, row := range table.Rows {
			if bound >= 4 || row[3].Presence == catalog.Present && (row[3].Num == int64(bound) || op != wire.Equal && row[3].Num > int64(bound)) {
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

// generate returns the problem that a seed stands for, and its size on the tables as they are now.
func generate(w *world, seed uint64) (problem wire.Problem, rows float64) {
	g := &generator{world: w, random: rand.New(rand.NewPCG(seed, 1))}
	rows = float64(len(g.expression(2+g.random.IntN(4), true).rows))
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
	g.problem.Groups = []wire.Group{{Slots: []int{1, 2}[:1+g.random.IntN(2)]}}
	return g.problem, rows
}

// Each problem is asked several times with writes in between, so its figures come from lookups, from passes, and
// from earlier ones that were brought up to date.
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
	const requests, repeats = 6000, 3
	answered := 0
	for request := range uint64(requests) {
		for range random.IntN(6) {
			table := w.Tables[random.IntN(len(w.Tables))]
			switch at := random.IntN(len(table.Rows)); {
			case random.IntN(2) == 0:
				w.Update(table, at, row())
			case len(table.Rows) < 10+random.IntN(8):
				w.Insert(table, row())
			default:
				w.Delete(table, at)
			}
		}
		w.Commit()
		problem, want := generate(w, request/repeats)
		estimates := w.estimates(problem)
		if slow := w.ByPasses(&problem); !reflect.DeepEqual(estimates, slow) {
			t.Fatalf("request %d: got %+v, and by passes %+v, for %+v", request, estimates, slow, problem)
		}
		got := wholeOf(problem, estimates)
		if got.Source == 0 && len(problem.Specials) > 0 {
			continue
		}
		answered++
		if got.Source != wire.Exact || got.Rows != want {
			t.Fatalf("request %d: got %+v, want %g, for %+v", request, got, want, problem)
		}
	}
	if hits := w.Stats().CacheHits; answered < requests*9/10 || hits < requests/6 {
		t.Errorf("of %d requests only %d were answered, and %d from earlier figures", requests, answered, hits)
	}
}

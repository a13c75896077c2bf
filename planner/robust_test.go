package planner_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/testing/storetest"
	"github.com/pgsketch/pgsketch/synopsis"
)

const wildSlots = 5

// wild makes problems that the protocol admits and no planner would send: any role can store one to be tracked.
type wild struct {
	*world
	*rand.Rand
}

func (w wild) expr(depth int) wire.Expr {
	e := wire.Expr{Op: wire.ExprOp(1 + w.IntN(int(wire.EqualColumn))), Slot: w.IntN(wildSlots), OtherSlot: w.IntN(wildSlots)}
	if e.Op <= wire.Not && depth > 0 {
		e.Args = []wire.Expr{w.expr(depth - 1)}
	} else if e.Op <= wire.Not {
		e.Op = wire.In
	}
	e.Values = []wire.Const{{Type: catalog.Type(w.IntN(int(catalog.Time) + 1)), Null: w.IntN(9) == 0, Data: make([]byte, 1<<w.IntN(5))}}
	return e
}

func (w wild) problem() (p wire.Problem) {
	n := 1 + w.IntN(4)
	ref := func() wire.ColumnRef { return wire.ColumnRef{Relation: w.IntN(n), Slot: w.IntN(wildSlots)} }
	for range n {
		var r wire.Relation
		for range []int{0, 1, 1, 1, 2}[w.IntN(5)] {
			leaf := wire.Leaf{OID: uint32(1 + w.IntN(len(w.Tables)))}
			for range wildSlots {
				leaf.Attnums = append(leaf.Attnums, int16(1+w.IntN(6)))
			}
			r.Leaves = append(r.Leaves, leaf)
		}
		for range w.IntN(3) {
			r.Filters = append(r.Filters, wire.Filter{Expr: w.expr(2), Selectivity: float64(w.IntN(3)) / 2})
		}
		p.Relations = append(p.Relations, r)
	}
	for range w.IntN(5) {
		p.Classes = append(p.Classes, []wire.ColumnRef{ref(), ref(), ref()}[:w.IntN(4)])
	}
	for range w.IntN(3) {
		on := [][2]wire.ColumnRef{{ref(), ref()}, {ref(), ref()}}[:w.IntN(3)]
		p.Specials = append(p.Specials, wire.Special{Kind: wire.JoinKind(1 + w.IntN(4)), Left: w.Uint64N(1 << n), Right: w.Uint64N(1 << n), On: on})
	}
	p.Groups = []wire.Group{{Relation: w.IntN(n), Slots: []int{w.IntN(wildSlots), 0}[:w.IntN(3)]}}
	p.SketchOnly = w.IntN(4) == 0
	return p
}

func TestAnyProblemGetsASaneAnswer(t *testing.T) {
	for seed, keepRows := range []int{0, 40, 1000} {
		w := wild{newWorld(t, synopsis.Options{KeepRows: keepRows, Width: 256, Seed: 1}), rand.New(rand.NewPCG(uint64(seed), 8))}
		for identity, size := range []int{0, 30, 120} {
			table := w.Create(storetest.Identity(identity), catalog.Int4, catalog.Int8, catalog.Text, catalog.Float8, catalog.Unsupported)
			for id := range size {
				row := storetest.Ints(id, w.IntN(60)-5, 0, -1, 0)
				row[2].Bytes = fmt.Append(nil, w.IntN(60))
				w.Insert(table, row)
			}
		}
		for range 12 {
			var problems []*wire.Problem
			for range 150 {
				problems = append(problems, request(w.problem()).Problem)
			}
			w.SetTracked(problems[:30])
			w.Settle()
			for _, problem := range problems {
				for _, plan := range w.estimates(*problem).Plans {
					if !(0 <= plan.Low && plan.Low <= plan.Rows && plan.Rows <= plan.High) || math.IsInf(plan.Rows, 0) {
						t.Fatalf("%+v for %+v", plan, problem)
					}
				}
			}
		}
	}
}

package planner_test

import (
	"cmp"
	"encoding/binary"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/testing/storetest"
	"github.com/pgsketch/pgsketch/planner"
	"github.com/pgsketch/pgsketch/synopsis"
)

// world is a database with a planner.
type world struct {
	*storetest.Database
	*planner.Planner
	t testing.TB
}

func newWorld(t testing.TB, options synopsis.Options) *world {
	options.Memory = cmp.Or(options.Memory, 1<<30)
	db := storetest.New(t, options)
	return &world{db, planner.New(db.Store, func() time.Duration { return time.Second }), t}
}

// relation names tables, which are partitions if there are several, with their columns as slots.
func relation(tables ...*storetest.Table) (r wire.Relation) {
	for _, table := range tables {
		leaf := wire.Leaf{OID: table.OID, Filenode: table.Filenode}
		for _, column := range table.Columns {
			leaf.Attnums = append(leaf.Attnums, column.Attnum)
		}
		r.Leaves = append(r.Leaves, leaf)
	}
	return r
}

func compare(slot int, op wire.ExprOp, value int) wire.Expr {
	return wire.Expr{Op: op, Slot: slot, Values: []wire.Const{{Type: catalog.Int8, Data: binary.BigEndian.AppendUint64(nil, uint64(value))}}}
}

func where(r wire.Relation, exprs ...wire.Expr) wire.Relation {
	for _, expr := range exprs {
		r.Filters = append(r.Filters, wire.Filter{Expr: expr, Selectivity: 0.5})
	}
	return r
}

// class takes pairs of relation and slot.
func class(pairs ...int) (refs []wire.ColumnRef) {
	for i := 0; i < len(pairs); i += 2 {
		refs = append(refs, wire.ColumnRef{Relation: pairs[i], Slot: pairs[i+1]})
	}
	return refs
}

func request(problem wire.Problem) *wire.Request {
	return &wire.Request{Op: wire.OpEstimate, MaxLag: time.Minute, Problem: &problem}
}

func (w *world) estimates(problem wire.Problem) *wire.Estimates {
	w.t.Helper()
	response := w.Estimate(w.t.Context(), request(problem))
	if response.Refusal != "" {
		w.t.Fatal(response.Refusal)
	}
	return response.Estimates
}

// whole returns the estimate for all of a problem's relations, which is the zero Plan if there is none.
func (w *world) whole(problem wire.Problem) wire.Plan {
	w.t.Helper()
	return wholeOf(problem, w.estimates(problem))
}

func wholeOf(problem wire.Problem, estimates *wire.Estimates) wire.Plan {
	for _, plan := range estimates.Plans {
		if plan.Relations == 1<<len(problem.Relations)-1 {
			return plan
		}
	}
	return wire.Plan{}
}

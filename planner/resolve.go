package planner

import (
	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/joingraph"
	"github.com/pgsketch/pgsketch/planner/internal/estimate"
	"github.com/pgsketch/pgsketch/synopsis"
)

var joinKinds = map[wire.JoinKind]joingraph.Kind{
	wire.LeftJoin: joingraph.Left, wire.FullJoin: joingraph.Full, wire.SemiJoin: joingraph.Semi, wire.AntiJoin: joingraph.Anti,
}

// newQuery returns the join graph of a problem, with no relation known yet.
func newQuery(problem *wire.Problem) *estimate.Query {
	q := &estimate.Query{Relations: make([][]*estimate.Leaf, len(problem.Relations)), SketchOnly: problem.SketchOnly}
	for _, refs := range problem.Classes {
		var class joingraph.Class
		for _, ref := range refs {
			class = append(class, joingraph.Column(ref))
		}
		q.Classes = append(q.Classes, class)
	}
	for _, special := range problem.Specials {
		join := joingraph.Join{Kind: joinKinds[special.Kind], Left: joingraph.Set(special.Left), Right: joingraph.Set(special.Right)}
		for _, pair := range special.On {
			join.On = append(join.On, [2]joingraph.Column{joingraph.Column(pair[0]), joingraph.Column(pair[1])})
		}
		q.Joins = append(q.Joins, join)
	}
	return q
}

func newLeaf(relation *wire.Relation, leaf wire.Leaf, shape *catalog.Table) *estimate.Leaf {
	columns := make([]int, len(leaf.Attnums))
	for slot, attnum := range leaf.Attnums {
		columns[slot] = shape.ColumnIndex(attnum)
	}
	return &estimate.Leaf{Shape: shape, Columns: columns, Clauses: estimate.Compile(relation.Filters, shape, columns)}
}

// servedLeaves returns the leaves of a relation with their state, or why it cannot be served.
func servedLeaves(relation *wire.Relation, view synopsis.View) (leaves []*estimate.Leaf, reason string) {
	for _, leaf := range relation.Leaves {
		state, _, reason := view.Table(leaf.OID)
		if state == nil {
			return nil, reason
		}
		if leaf.Filenode != 0 && leaf.Filenode != state.Shape.Filenode {
			return nil, "it has just been truncated or rewritten, and its state will be rebuilt"
		}
		resolved := newLeaf(relation, leaf, state.Shape)
		resolved.State = state
		leaves = append(leaves, resolved)
	}
	return leaves, ""
}

// servedQuery resolves a problem against the store. reasons says, for each relation, why it is not known.
func servedQuery(problem *wire.Problem, view synopsis.View) (q *estimate.Query, reasons []string) {
	q, reasons = newQuery(problem), make([]string, len(problem.Relations))
	for i := range problem.Relations {
		q.Relations[i], reasons[i] = servedLeaves(&problem.Relations[i], view)
		if reasons[i] == "" {
			q.Known |= joingraph.Only(i)
		}
	}
	return q, reasons
}

// trackedQuery resolves a problem against the shapes of the tables that are still followed.
func trackedQuery(problem *wire.Problem, registry *demand.Registry) *estimate.Query {
	q := newQuery(problem)
	for i := range problem.Relations {
		for _, leaf := range problem.Relations[i].Leaves {
			if shape := registry.Shape(leaf.OID); shape != nil {
				q.Relations[i] = append(q.Relations[i], newLeaf(&problem.Relations[i], leaf, shape))
				q.Known |= joingraph.Only(i)
			}
		}
	}
	return q
}

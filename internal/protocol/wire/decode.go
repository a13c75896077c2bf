package wire

import (
	"fmt"
	"math/bits"

	"github.com/pgsketch/pgsketch/catalog"
)

// DecodeProblem reads a problem as pgsketch.tracked stores it. The result aliases encoded.
//
// In a decoded problem every relation index, slot and set is in range, every leaf has an attribute
// number for each slot, every filter node has the operands of its kind, and the two sides of a
// special join are disjoint and not empty. The bytes of constants are for catalog.Decode to judge.
func DecodeProblem(encoded []byte) (*Problem, error) {
	r := newReader(encoded)
	p := r.problem()
	if err := r.finish(); err != nil {
		return nil, fmt.Errorf("bad join problem: %w", err)
	}
	return p, nil
}

func (r *reader) problem() *Problem {
	p := &Problem{Encoded: r.Rest}
	r.code("format version", problemVersion, problemVersion)
	p.SketchOnly = r.bool()
	p.Relations = list(r, "relations", MaxRelations, r.relation)
	if len(p.Relations) == 0 {
		r.fail("it has no relation")
	}
	p.Classes = list(r, "classes", MaxItems, func() []ColumnRef {
		return list(r, "members", MaxItems, func() ColumnRef { return r.columnRef(p) })
	})
	p.Specials = list(r, "special joins", MaxItems, func() Special { return r.special(p) })
	p.Groups = list(r, "groups", MaxItems, func() Group { return r.group(p) })
	p.Encoded = p.Encoded[:len(p.Encoded)-len(r.Rest)]
	return p
}

// What may follow the problem in a request, each after its code.
const (
	snapshotExtra = iota + 1
	enumExtra
	earlyStopExtra
)

func (r *reader) extras(request *Request) {
	p := request.Problem
	for len(r.Rest) > 0 && r.err == nil {
		switch r.code("extra", snapshotExtra, earlyStopExtra) {
		case snapshotExtra:
			request.Snapshot = &Snapshot{Xmax: r.uint32(), Running: list(r, "transactions", MaxItems, r.uint32)}
		case enumExtra:
			request.Enums = list(r, "enums", MaxItems, func() Enum {
				return Enum{Relation: r.index("relation", len(p.Relations)), Type: r.uint32(), Version: r.uint64()}
			})
		case earlyStopExtra:
			request.EarlyStop = r.earlyStop(p)
		}
	}
}

func (r *reader) earlyStop(p *Problem) *EarlyStop {
	stop := &EarlyStop{Column: r.columnRef(p), Descending: r.bool(), NullsFirst: r.bool(), Share: r.fraction("share")}
	stop.Bounds = list(r, "bounds", MaxItems, func() int {
		return r.index("filter", len(p.Relations[stop.Column.Relation].Filters))
	})
	return stop
}

func (r *reader) columnType() catalog.Type {
	return catalog.Type(r.code("type", uint8(catalog.Unsupported), uint8(catalog.Time)))
}

func (r *reader) relation() Relation {
	types := list(r, "columns", MaxSlots, r.columnType)
	leaves := list(r, "partitions", MaxLeaves, func() Leaf {
		return Leaf{OID: r.uint32(), Filenode: r.uint32(), Attnums: repeat(r, len(types), r.attnum)}
	})
	filters := list(r, "filters", MaxItems, func() Filter {
		return Filter{Selectivity: r.fraction("selectivity"), Expr: r.expr(len(types), 1)}
	})
	return Relation{Types: types, Leaves: leaves, Filters: filters}
}

func (r *reader) attnum() int16 {
	attnum := int16(r.uint16())
	if attnum < 1 {
		r.fail("attribute %d is not a user column", attnum)
	}
	return attnum
}

func (r *reader) expr(slots, depth int) Expr {
	if depth > MaxDepth {
		r.fail("a filter is nested deeper than the limit of %d", MaxDepth)
		return Expr{}
	}
	arg := func() Expr { return r.expr(slots, depth+1) }
	e := Expr{Op: ExprOp(r.code("filter node", uint8(And), uint8(EqualColumn)))}
	switch e.Op {
	case And, Or:
		e.Args = list(r, "operands", MaxItems, arg)
	case Not:
		e.Args = repeat(r, 1, arg)
	case IsNull:
		e.Slot = r.index("slot", slots)
	case EqualColumn:
		e.Slot, e.OtherSlot = r.index("slot", slots), r.index("slot", slots)
	case In:
		e.Slot, e.Values = r.index("slot", slots), list(r, "values of an IN list", MaxInList, r.constant)
	default:
		e.Slot, e.Values = r.index("slot", slots), repeat(r, 1, r.constant)
	}
	return e
}

func (r *reader) constant() Const {
	c := Const{Type: r.columnType(), Null: r.bool()}
	if !c.Null {
		c.Data = r.take(r.uint32())
	}
	return c
}

// slot reads a slot of a relation whose index may have failed its check.
func (r *reader) slot(p *Problem, relation int) int {
	if r.err != nil {
		return 0
	}
	return r.index("slot", len(p.Relations[relation].Types))
}

func (r *reader) columnRef(p *Problem) ColumnRef {
	relation := r.index("relation", len(p.Relations))
	return ColumnRef{Relation: relation, Slot: r.slot(p, relation)}
}

func (r *reader) special(p *Problem) Special {
	s := Special{Kind: JoinKind(r.code("join kind", uint8(LeftJoin), uint8(AntiJoin))), Left: r.uint64(), Right: r.uint64()}
	if s.Left == 0 || s.Right == 0 || s.Left&s.Right != 0 || bits.Len64(s.Left|s.Right) > len(p.Relations) {
		r.fail("%b and %b are not two sides of a join", s.Left, s.Right)
	}
	s.On = list(r, "equalities", MaxItems, func() [2]ColumnRef {
		pair := [2]ColumnRef{r.columnRef(p), r.columnRef(p)}
		if pair[0].Relation == pair[1].Relation {
			r.fail("a join's equality stays within relation %d", pair[0].Relation)
		}
		return pair
	})
	return s
}

func (r *reader) group(p *Problem) Group {
	relation := r.index("relation", len(p.Relations))
	slots := list(r, "grouped columns", MaxSlots, func() int { return r.slot(p, relation) })
	if len(slots) == 0 {
		r.fail("a group has no column")
	}
	return Group{Relation: relation, Slots: slots}
}

func (r *reader) columnQuery() *ColumnQuery {
	question := Question(r.code("question", uint8(TopValues), uint8(Quantile)))
	k := r.uint32()
	if k > MaxTopValues {
		r.fail("%d top values exceed the limit of %d", k, MaxTopValues)
	}
	q := &ColumnQuery{Question: question, K: int(k), Fraction: r.fraction("quantile"), Relation: r.relation()}
	if len(q.Relation.Types) != 1 || len(q.Relation.Filters) != 0 {
		r.fail("a question about a column needs one slot and no filter")
	}
	return q
}

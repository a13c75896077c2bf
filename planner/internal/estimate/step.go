package estimate

import (
	"slices"

	"github.com/pgsketch/pgsketch/joingraph"
)

// step makes a sub-plan out of a smaller one and one more relation.
type step struct {
	from     int // among the sub-plans
	relation int
	kind     joingraph.Kind
	// slots are the relation's join columns, in rising order, and equals has the column that each must equal.
	slots  []int
	equals []joingraph.Column
}

// findSteps lists the ways to make each sub-plan.
func (q *Query) findSteps() {
	q.numbers = make(map[joingraph.Set]int, len(q.subplans))
	for i, p := range q.subplans {
		q.numbers[p.set] = i
	}
	for i := range q.subplans {
		p := &q.subplans[i]
		p.number = i
		for relation := range p.set.All() {
			from, ok := q.numbers[p.set&^joingraph.Only(relation)]
			if !ok {
				continue
			}
			if last, ok := q.lastStep(*p, relation); ok {
				last.from = from
				p.steps = append(p.steps, last)
			}
		}
	}
}

// lastStep returns how a relation joins the rest of a sub-plan. ok is false unless it can be joined last.
func (q *Query) lastStep(p subplan, relation int) (last step, ok bool) {
	last.relation = relation
	inner := p.set
	if p.tree != nil {
		if inner = outermost(p.tree); inner == 0 {
			return last, false
		}
		for _, link := range p.tree.Links {
			if link.Kind != joingraph.Inner && link.Member(relation) >= 0 {
				return specialStep(p.tree, link, relation)
			}
		}
	}
	for _, class := range q.Classes {
		own := slices.IndexFunc(class, func(c joingraph.Column) bool { return c.Relation == relation })
		other := slices.IndexFunc(class, func(c joingraph.Column) bool { return c.Relation != relation && inner.Has(c.Relation) })
		if own >= 0 && other >= 0 {
			last.add(class[own].Slot, class[other])
		}
	}
	return last, inner.Has(relation) && len(last.slots) > 0
}

func specialStep(tree *joingraph.Tree, link *joingraph.Link, relation int) (_ step, ok bool) {
	left, right := link.Members[0], link.Members[1]
	if right.Side != joingraph.Only(relation) {
		return step{}, false
	}
	// Only a left join can move out of the inner side of another, and only out of a left join's.
	for _, outer := range tree.Links {
		if outer != link && outer.Kind != joingraph.Inner && outer.Members[1].Side.Has(relation) &&
			(outer.Kind != joingraph.Left || link.Kind != joingraph.Left) {
			return step{}, false
		}
	}
	last := step{relation: relation, kind: link.Kind}
	for i, slot := range right.Slots {
		last.add(slot, joingraph.Column{Relation: left.Relation, Slot: left.Slots[i]})
	}
	return last, true
}

func (s *step) add(slot int, equal joingraph.Column) {
	at, _ := slices.BinarySearch(s.slots, slot)
	s.slots, s.equals = slices.Insert(s.slots, at, slot), slices.Insert(s.equals, at, equal)
}

package joingraph

import (
	"fmt"
	"slices"
)

// scope is a group of relations that inner joins connect: the top of a sub-plan, or the right side of
// one of its other joins.
type scope struct {
	join *Join // nil at the top
	own  Set   // without the relations of scopes nested in it
}

// scopes splits a set by the joins that apply within it. The top scope comes first.
func (g *Graph) scopes(set Set) ([]scope, error) {
	scopes := []scope{{own: set}}
	for i := range g.joins {
		join := &g.joins[i]
		if !g.crosses(join, set) {
			continue
		}
		// A semi join's left side may be any relation that its classes reach.
		if !set.covers(join.Right) || join.Kind != Semi && !set.covers(join.Left) {
			return nil, ErrNoTree
		}
		if join.Kind == Full && set != join.Left|join.Right {
			return nil, ErrNoTree
		}
		scopes = append(scopes, scope{join: join, own: join.Right})
	}
	for i := range scopes {
		for j, inner := range scopes {
			if j > 0 && j != i && (i == 0 || scopes[i].join.Right.covers(inner.join.Right)) {
				scopes[i].own &^= inner.join.Right
			}
		}
		if scopes[i].own == 0 {
			return nil, ErrNoTree
		}
	}
	return scopes, nil
}

// crosses reports whether an equality of the set runs between the two sides of a join.
func (g *Graph) crosses(join *Join, set Set) bool {
	for _, class := range g.classes {
		if held := class.relations() & set; held&join.Right != 0 && held&^join.Right != 0 {
			return true
		}
	}
	return set&join.Left != 0 && set&join.Right != 0
}

// linkSpecial returns the link by which a scope hangs from the rest.
func (g *Graph) linkSpecial(inner scope, scopes []scope) (*Link, error) {
	join := inner.join
	pairs := slices.Clone(join.On)
	for _, class := range g.classes {
		inside := slices.IndexFunc(class, func(c Column) bool { return join.Right.Has(c.Relation) })
		outside := slices.IndexFunc(class, func(c Column) bool { return !join.Right.Has(c.Relation) })
		if inside < 0 || outside < 0 {
			continue
		}
		if join.Kind != Semi {
			return nil, ErrNoTree
		}
		pairs = append(pairs, [2]Column{class[outside], class[inside]})
	}
	right, ok := g.commonEnd(pairs, 1, inner.own)
	if !ok {
		return nil, ErrNoTree
	}
	for _, outer := range scopes {
		if !canHang(join, outer, scopes) {
			continue
		}
		if left, ok := g.commonEnd(pairs, 0, outer.own); ok {
			name := fmt.Sprint(left, right)
			if g.keys[name] == nil {
				g.keys[name] = &Key{Ends: []End{left, right}}
			}
			return &Link{Kind: join.Kind, Key: g.keys[name], Members: []Member{{End: left}, {End: right}}}, nil
		}
	}
	return nil, ErrNoTree
}

// canHang reports whether a join may take its left side from a scope.
func canHang(join *Join, from scope, scopes []scope) bool {
	for _, other := range scopes[1:] {
		if other.join != join && other.join.Right.covers(join.Right) && !other.join.Right.covers(from.own) {
			return false
		}
	}
	if from.join == nil || from.join.Right.covers(join.Right) {
		return from.join != join
	}
	// Of the joins made above a left join, only another left join can move to its inner side.
	return from.join.Kind == Left && join.Kind == Left
}

// commonEnd finds one relation that has, for one side of every pair, that column or an equal one.
func (g *Graph) commonEnd(pairs [][2]Column, side int, candidates Set) (End, bool) {
	for relation := range candidates.All() {
		end := End{Relation: relation}
		for _, pair := range pairs {
			if slot, ok := g.equalSlot(pair[side], relation); ok {
				end.Slots = append(end.Slots, slot)
			}
		}
		if len(pairs) > 0 && len(end.Slots) == len(pairs) {
			return end, true
		}
	}
	return End{}, false
}

func (g *Graph) equalSlot(column Column, relation int) (int, bool) {
	if column.Relation == relation {
		return column.Slot, true
	}
	for _, class := range g.classes {
		if slices.Contains(class, column) {
			return class.slot(relation)
		}
	}
	return 0, false
}

package joingraph

import (
	"encoding/binary"
	"errors"
	"slices"
)

var (
	// ErrCyclic means that the inner joins of a set form a cycle, so that it has no join tree.
	ErrCyclic = errors.New("joingraph: the joins form a cycle")
	// ErrNoTree means that a set is not connected, splits a side of an outer, semi or anti join, or
	// holds one whose result depends on more than one relation of each side.
	ErrNoTree = errors.New("joingraph: the relations have no join tree")
)

// End is the columns by which one relation joins.
type End struct {
	Relation int
	Slots    []int
}

// Key is what relations meet on. The links of different sub-plans share a Key, by pointer, when they
// join on the same classes.
type Key struct {
	// Ends holds every relation of the graph that has this key.
	Ends []End
}

// Member is one relation at a link.
type Member struct {
	End
	// Side is the relation with all that lies behind it, seen from the link.
	Side Set
}

// Link is a node of a join tree at which relations meet.
type Link struct {
	Kind Kind
	Key  *Key
	// Members has two or more for an inner link, and otherwise the left and then the right.
	Members []Member
	// Nested reports that the link lies on the inner side of an outer, semi or anti join. The size of
	// the join is a sum over the keys of any link that is not nested.
	Nested bool
}

// Member returns the position of a relation in Members, or -1.
func (l *Link) Member(relation int) int {
	return slices.IndexFunc(l.Members, func(m Member) bool { return m.Relation == relation })
}

// Tree is the join tree of a sub-plan. That of a single relation has no links.
type Tree struct {
	Relations Set
	Links     []*Link
}

// Tree returns the join tree of a set of relations, with every equality and join that lies within it.
func (g *Graph) Tree(set Set) (*Tree, error) {
	scopes, err := g.scopes(set)
	if err != nil {
		return nil, err
	}
	tree := &Tree{Relations: set}
	for _, scope := range scopes {
		if err := g.linkInner(tree, scope.own); err != nil {
			if len(scopes) > 1 {
				return nil, ErrNoTree
			}
			return nil, err
		}
	}
	for _, scope := range scopes[1:] {
		link, err := g.linkSpecial(scope, scopes)
		if err != nil {
			return nil, err
		}
		tree.Links = append(tree.Links, link)
	}
	if !tree.findSides() {
		return nil, ErrNoTree
	}
	tree.markNested()
	return tree, nil
}

// linkInner joins a set of relations by removing ears: a relation is an ear when one other relation has
// all the classes that it shares with the rest. Only an acyclic query runs out of relations this way.
func (g *Graph) linkInner(tree *Tree, set Set) error {
	holders := make([]Set, len(g.classes))
	for i, class := range g.classes {
		holders[i] = class.relations()
	}
	var shared []int
	for rest := set; rest.Len() > 1; {
		before := rest
		for ear := range before.All() {
			others := rest &^ Only(ear)
			witnesses := others
			shared = shared[:0]
			for i, holder := range holders {
				if holder.Has(ear) && holder&others != 0 {
					shared = append(shared, i)
					witnesses &= holder
				}
			}
			if others != 0 && len(shared) == 0 {
				return ErrNoTree
			}
			if witnesses != 0 {
				tree.attach(g.classKey(shared), ear, witnesses.First())
				rest = others
			}
		}
		if rest == before {
			return ErrCyclic
		}
	}
	return nil
}

// attach joins two relations on a key, at the links of that key that either is already on.
func (t *Tree) attach(key *Key, a, b int) {
	set := Only(a) | Only(b)
	t.Links = slices.DeleteFunc(t.Links, func(link *Link) bool {
		if link.Key != key || link.Member(a) < 0 && link.Member(b) < 0 {
			return false
		}
		for _, member := range link.Members {
			set |= Only(member.Relation)
		}
		return true
	})
	link := &Link{Key: key, Members: make([]Member, 0, set.Len())}
	for _, end := range key.Ends {
		if set.Has(end.Relation) {
			link.Members = append(link.Members, Member{End: end})
		}
	}
	t.Links = append(t.Links, link)
}

// classKey returns the key made of some classes.
func (g *Graph) classKey(classes []int) *Key {
	name := make([]byte, 1, 16)
	for _, class := range classes {
		name = binary.AppendUvarint(name, uint64(class))
	}
	if key, ok := g.keys[string(name)]; ok {
		return key
	}
	holders := ^Set(0)
	for _, class := range classes {
		holders &= g.classes[class].relations()
	}
	key := &Key{}
	for relation := range holders.All() {
		end := End{Relation: relation}
		for _, class := range classes {
			slot, _ := g.classes[class].slot(relation)
			end.Slots = append(end.Slots, slot)
		}
		key.Ends = append(key.Ends, end)
	}
	g.keys[string(name)] = key
	return key
}

// findSides sets every Side, and reports whether the links make one tree of all the relations.
func (t *Tree) findSides() bool {
	for _, link := range t.Links {
		var all Set
		for i := range link.Members {
			member := &link.Members[i]
			member.Side = t.reach(member.Relation, link)
			if all&member.Side != 0 {
				return false
			}
			all |= member.Side
		}
		if all != t.Relations {
			return false
		}
	}
	return len(t.Links) > 0 || t.Relations.Len() == 1
}

// reach returns what can be reached from a relation without crossing one link.
func (t *Tree) reach(relation int, without *Link) Set {
	for reached := Only(relation); ; {
		before := reached
		for _, link := range t.Links {
			var members Set
			for _, member := range link.Members {
				members |= Only(member.Relation)
			}
			if link != without && members&reached != 0 {
				reached |= members
			}
		}
		if reached == before {
			return reached
		}
	}
}

func (t *Tree) markNested() {
	for _, special := range t.Links {
		if special.Kind == Inner {
			continue
		}
		inside := special.Members[1].Side
		if special.Kind == Full {
			inside = t.Relations
		}
		for _, link := range t.Links {
			link.Nested = link.Nested || link != special && inside.Has(link.Members[0].Relation)
		}
	}
}

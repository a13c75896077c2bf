package estimate

import (
	"slices"

	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/base/mix"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/joingraph"
)

// layout lays out an inner join. It returns nil unless all its keys have domains.
func (q *Query) layout(tree *joingraph.Tree) *convsketch.Layout {
	for _, link := range tree.Links {
		if _, ok := q.seeds[link.Key]; !ok {
			return nil
		}
	}
	// By table, so that queries which name their tables in different orders use the same sketches.
	rank := func(relation int) int {
		if leaves := q.Relations[relation]; len(leaves) > 0 {
			return int(leaves[0].Shape.OID)
		}
		return 0
	}
	layout, _ := convsketch.NewLayout(tree, func(link *joingraph.Link) uint64 { return q.seeds[link.Key] }, rank)
	return layout
}

// asInner returns the inner join of two relations that are joined otherwise, and any other tree as it is.
func asInner(tree *joingraph.Tree) *joingraph.Tree {
	if len(tree.Links) != 1 || tree.Links[0].Kind == joingraph.Inner || tree.Links[0].Kind == joingraph.Full {
		return tree
	}
	link := *tree.Links[0]
	link.Kind = joingraph.Inner
	return &joingraph.Tree{Relations: tree.Relations, Links: []*joingraph.Link{&link}}
}

// fit is the roles of a relation in the order in which a leaf's sketch has its keys.
type fit struct {
	roles   []int
	keys    [][]int
	variant standing.Variant
}

func fitRoles(leaf *Leaf, roles []convsketch.Role) (f fit) {
	columns := make([][]int, len(roles))
	for i, role := range roles {
		columns[i], _ = leaf.columns(role.Slots)
		f.roles = append(f.roles, i)
	}
	slices.SortFunc(f.roles, func(a, b int) int { return slices.Compare(columns[a], columns[b]) })
	for _, role := range f.roles {
		f.keys, f.variant = append(f.keys, columns[role]), append(f.variant, roles[role].Attribute)
	}
	return f
}

// Wants returns the standing sketches that would answer the sub-plans of a prepared query. With fallbacks, it
// also names the unfiltered ones, which serve the same joins under any other filter.
func (q *Query) Wants(fallbacks bool) []demand.Want { return q.wantsOf(q.subplans, fallbacks) }

func (q *Query) wantsOf(subplans []subplan, fallbacks bool) (wants []demand.Want) {
	specs := map[*Leaf]map[string]int{}
	want := func(leaf *Leaf, signature string, spec *standing.Spec) {
		if specs[leaf] == nil {
			specs[leaf] = map[string]int{}
		}
		id := standing.ID(signature, spec.Keys)
		if at, ok := specs[leaf][id]; ok {
			wants[at].Spec = wants[at].With(spec)
			return
		}
		specs[leaf][id], wants = len(wants), append(wants, demand.Want{Table: leaf.Shape.OID, Spec: spec})
	}
	for _, p := range subplans {
		if p.tree == nil || !q.anyLeaf(p.set, q.needsSketch) {
			continue
		}
		layout := q.layout(asInner(p.tree))
		for relation := range p.set.All() {
			for _, leaf := range q.Relations[relation] {
				if p.set.Len() == 1 && leaf.filter != nil && q.needsSketch(leaf) {
					want(leaf, leaf.signature, &standing.Spec{Filter: leaf.filter})
				}
				if layout == nil || !q.needsSketch(leaf) && leaf.State.Rows <= maxHashedRows {
					continue
				}
				f := fitRoles(leaf, layout.Roles(relation))
				want(leaf, leaf.signature, &standing.Spec{Filter: leaf.filter, Keys: f.keys, Variants: []standing.Variant{f.variant}})
				if fallbacks {
					want(leaf, "", &standing.Spec{Keys: f.keys, Variants: []standing.Variant{f.variant}})
				}
			}
		}
	}
	return wants
}

// Teach tells the registry which sketches the query would use. Listing them costs as much as a lookup by key, so
// such a query is reported only when it comes a second time.
func (s *Session) Teach(registry *demand.Registry, room bool) {
	if !s.anyLeaf(s.Known, s.needsSketch) {
		return
	}
	key := keymap.Combine(s.subplanSubject(subplan{set: s.Known}).key, s.generation)
	wants, listed := s.Cache.wants.get(key)
	if !listed {
		isLookup := s.Worker == nil && s.anyLeaf(s.Known, func(leaf *Leaf) bool { return leaf.lookedUp })
		if isLookup {
			sighting := &s.Cache.sightings[mix.Bits(key)%uint64(len(s.Cache.sightings))]
			if before := sighting.Swap(key); before != key {
				return
			}
		}
		// Large samples serve most sub-plans well, and each sketch slows a scan and narrows the others.
		if s.allKept(s.Known) && !isLookup && (!s.passesAreCheap() || s.keptRows(s.sampled) > 2*largeRows) {
			wants = s.wantsOf(s.wanting, true)
		} else {
			wants = s.Wants(true)
		}
		bytes := 64
		for _, want := range wants {
			bytes += 256 + 3*len(want.Filter.Signature())
		}
		s.Cache.wants.put(key, wants, bytes)
		if isLookup {
			registry.Observe(wants, room) // for the first time
		}
	}
	registry.Observe(wants, room)
}

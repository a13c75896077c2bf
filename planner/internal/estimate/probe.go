package estimate

import (
	"cmp"
	"slices"

	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/joingraph"
)

// A step is a row or key looked up in an index, and takes as long as a pass over some tens of rows. A query may
// take minSteps, or one for every so many of its kept rows.
const (
	minSteps           = 2048
	rowsPerLookupStep  = 128
	rowsPerCatchUpStep = 16
)

// A sample keeps only some rows of a key that has this many, and this multiple of a light key's.
const (
	thinnedRows  = 64
	thinnedRatio = 2
)

// hit is a kept row that passes its filter.
type hit struct {
	leaf     *Leaf
	position uint32
	parent   uint32 // the hit that led to it
	weight   float64
}

// reach is the rows of one relation that a probe starts from, or has reached along one path of keys. The
// sub-plans of a query share it.
type reach struct {
	relation int
	key      *joingraph.Key // that led here
	hits     []hit
	// next is the first of those that it has led to, which are chained by sibling.
	next, sibling *reach
	// failed means that hits is incomplete.
	failed bool
	// sampled means that this relation or one on the way is. heavy means that it is the first, and was reached by
	// a key that its sketches count exactly.
	sampled, heavy bool
	// unseen is the most rows that one missed by a sample would have stood for, or 0 in a whole relation.
	unseen float64
}

// probe counts the result rows of a join that come from a few rows, as nested loops over indexes would. It costs
// the rows that it reaches, whatever the size of the tables.
type probe struct {
	*Session
	steps *int // that are left
	// The relations in old are read as they were at the moment then.
	old  joingraph.Set
	then *moment

	// These are about the count at hand. After failed, it is worthless.
	failed, heavy bool
	unseen        float64
}

func (s *Session) keptRows(set joingraph.Set) (rows int) {
	for relation := range set.All() {
		for _, leaf := range s.Relations[relation] {
			if store := leaf.State.Kept(); store != nil {
				rows += store.Live()
			}
		}
	}
	return rows
}

func (s *Session) allKept(set joingraph.Set) bool {
	return !s.SketchOnly && !s.anyLeaf(set, func(l *Leaf) bool { return l.State.Kept() == nil })
}

// outermost returns the relations of a tree that are on the inner side of no outer, semi or anti join. The size of
// the join is a sum over the rows of any of them.
func outermost(tree *joingraph.Tree) joingraph.Set {
	set := tree.Relations
	for _, link := range tree.Links {
		if link.Kind == joingraph.Full {
			return 0
		} else if link.Kind != joingraph.Inner {
			set &^= link.Members[1].Side
		}
	}
	return set
}

// unbiased reports whether the weights of sampled rows are enough to count a tree. They are not where it matters
// whether a row has no match, nor where a row can meet itself.
func (s *Session) unbiased(tree *joingraph.Tree) bool {
	for _, link := range tree.Links {
		for i := range link.Members {
			if s.joinsItself(link, i) {
				return false
			}
		}
	}
	return tree.Relations&^outermost(tree)&s.sampled == 0
}

// weight returns how many rows the kept one at a position counts for.
func (l *Leaf) weight(position uint32) float64 {
	if l.State.Sample != nil {
		return l.keptResidual * l.State.Sample.Weights[position]
	}
	return l.keptResidual
}

// follow returns the rows of one member of a link that join those of another.
func (p *probe) follow(from *reach, link *joingraph.Link, to joingraph.Member) *reach {
	r := from.next
	for r != nil && (r.key != link.Key || r.relation != to.Relation) {
		r = r.sibling
	}
	if r == nil {
		r = p.reaches.add(reach{relation: to.Relation, key: link.Key, sampled: from.sampled || p.sampled.Has(to.Relation)})
		r.failed = !p.find(r, from, link.Members[link.Member(from.relation)].Slots, to.Slots)
		r.sibling, from.next = from.next, r
	}
	p.failed, p.heavy, p.unseen = p.failed || r.failed, p.heavy || r.heavy, max(p.unseen, r.unseen)
	return r
}

// keysOf returns the keys of some hits that are not NULL, and the hit of each. ok is false if one cannot be read.
func (p *probe) keysOf(hits []hit, slots []int) (keys []uint64, owners []uint32, ok bool) {
	keys, owners = p.keyLists.take(len(hits))[:0], p.places.take(len(hits))[:0]
	var ref keptrows.Ref
	for i, h := range hits {
		if i == 0 || h.leaf != hits[i-1].leaf {
			if ref, ok = h.leaf.ref(slots); !ok {
				return nil, nil, false
			}
		}
		if key, ok := ref.Store.Key(int(h.position), ref.Columns); ok {
			keys, owners = append(keys, key), append(owners, uint32(i))
		}
	}
	return keys, owners, true
}

// find fills a reach, and reports whether it could.
func (p *probe) find(r, from *reach, fromSlots, slots []int) bool {
	keys, owners, ok := p.keysOf(from.hits, fromSlots)
	if !ok {
		return false
	}
	for _, leaf := range p.Relations[r.relation] {
		ref, ok := leaf.ref(slots)
		if !ok || len(keys) > *p.steps {
			return false
		}
		if len(keys) == 0 {
			continue
		}
		index := p.Indexer.Index(ref)
		if index == nil {
			return false
		}
		if p.matches, ok = index.Append(p.matches[:0], ref.Store, keys, p.steps); !ok {
			return false
		}
		var then *past
		if p.old.Has(r.relation) {
			then = p.past(leaf, p.then)
		}
		r.hits = p.hits.grow(r.hits, len(p.matches))
		for _, m := range p.matches {
			if then.has(ref.Store, m.Position) && ref.Store.Matches(leaf.keptFilter, int(m.Position)) {
				r.hits = append(r.hits, hit{leaf, m.Position, owners[m.Key], leaf.weight(m.Position)})
			}
		}
		if sample := leaf.State.Sample; sample != nil {
			for i, key := range keys {
				r.heavy = r.heavy || !from.sampled && isThinned(leaf, ref.Columns, key)
				r.unseen = max(r.unseen, from.hits[owners[i]].weight/sample.FloorOf(ref.Columns, key))
			}
		}
	}
	return true
}

func isThinned(leaf *Leaf, columns []int, key uint64) bool {
	known := leaf.State.Key(columns)
	if known == nil {
		return false
	}
	ratio := known.Profile.RatioOf(key)
	return ratio >= thinnedRatio && ratio*known.Profile.Floor >= thinnedRows
}

// branch is the result rows that each hit of a reach gives, with all that lies behind it.
type branch struct {
	*reach
	rows []float64
	// parentRows is their sum for each hit of the reach before.
	parentRows []float64
	behind     []branch // only where samples are involved
}

// count returns the branch of a reach in a tree, away from the link that it was reached by, which may be nil.
func (p *probe) count(tree *joingraph.Tree, r *reach, by *joingraph.Link) branch {
	b := branch{reach: r, rows: p.counts.take(len(r.hits))}
	for i, h := range r.hits {
		b.rows[i] = h.weight
	}
	for _, link := range tree.Links {
		if link == by || link.Member(r.relation) < 0 {
			continue
		}
		for _, member := range link.Members {
			if member.Relation == r.relation {
				continue
			}
			matches := p.follow(r, link, member)
			if p.failed {
				return b
			}
			next := p.count(tree, matches, link)
			next.parentRows = p.counts.take(len(r.hits))
			for i, h := range matches.hits {
				next.parentRows[h.parent] += next.rows[i]
			}
			for i, rows := range next.parentRows {
				if link.Kind != joingraph.Inner {
					rows = outcome(link.Kind, rows)
				}
				b.rows[i] *= rows
			}
			if member.Side&p.sampled != 0 {
				b.behind = append(b.behind, next)
			}
		}
	}
	return b
}

func (b branch) total() (rows float64) {
	for _, n := range b.rows {
		rows += n
	}
	return rows
}

// variance adds up, to first order, what the draw of each sampled row contributes. through has the result rows that
// each hit is part of.
func (b branch) variance(through []float64) (variance float64) {
	// A row that many paths lead to was drawn only once.
	type row struct {
		leaf     *Leaf
		position uint32
	}
	sums := map[row]float64{}
	for i, h := range b.hits {
		if sample := h.leaf.State.Sample; sample != nil && through[i] > 0 {
			before := sums[row{h.leaf, h.position}]
			sums[row{h.leaf, h.position}] = before + through[i]
			variance += (2*before + through[i]) * through[i] * sample.Jitter[h.position]
		}
	}
	for _, next := range b.behind {
		shares := make([]float64, len(next.hits))
		for i, h := range next.hits {
			if next.rows[i] > 0 {
				shares[i] = through[h.parent] * next.rows[i] / next.parentRows[h.parent]
			}
		}
		variance += next.variance(shares)
	}
	return variance
}

// climb returns the distinct rows of an outermost relation whose result can depend on those of a reach.
func (p *probe) climb(tree *joingraph.Tree, r *reach) *reach {
	top := outermost(tree)
	if top.Has(r.relation) {
		return r
	}
	for !top.Has(r.relation) && !p.failed {
		link, member := towards(tree, r.relation, top.First())
		r = p.follow(r, link, member)
	}
	hits := slices.Clone(r.hits)
	slices.SortFunc(hits, func(a, b hit) int { return cmp.Or(a.leaf.number-b.leaf.number, cmp.Compare(a.position, b.position)) })
	hits = slices.CompactFunc(hits, func(a, b hit) bool { return a.leaf == b.leaf && a.position == b.position })
	return &reach{relation: r.relation, hits: hits, sampled: r.sampled}
}

// towards returns the first step on the way from one relation of a tree to another.
func towards(tree *joingraph.Tree, from, to int) (*joingraph.Link, joingraph.Member) {
	for _, link := range tree.Links {
		for _, member := range link.Members {
			if member.Relation != from && member.Side.Has(to) && link.Member(from) >= 0 {
				return link, member
			}
		}
	}
	panic("estimate: the relations are not in one tree")
}

package estimate

import (
	"slices"

	"github.com/pgsketch/pgsketch/internal/sample"
	"github.com/pgsketch/pgsketch/internal/skew"
	"github.com/pgsketch/pgsketch/internal/wire"
	"github.com/pgsketch/pgsketch/joingraph"
	"github.com/pgsketch/pgsketch/simd"
)

func isSampled(leaf *Leaf) bool { return !leaf.whole() }

// fromRows estimates a tree whose leaves all have kept rows.
func (s *Session) fromRows(tree *joingraph.Tree) figure {
	var root *joingraph.Link
	for _, link := range tree.Links {
		if !s.answerable(link) {
			return figure{}
		}
		// Every pass over a relation with several keys points at the root, so the widest link leaves the fewest.
		if !link.Nested && (root == nil || len(link.Key.Ends) > len(root.Key.Ends)) {
			root = link
		}
	}
	f := exactly(s.total(tree, root), wire.Exact)
	if s.anyLeaf(tree.Relations, isSampled) {
		f = sampled(f.rows, s.variance(tree), s.unseen(tree.Relations))
	}
	return s.admitGuesses(f, tree.Relations)
}

// admitGuesses marks a figure in which PostgreSQL's selectivities were used as weights.
func (s *Session) admitGuesses(f figure, set joingraph.Set) figure {
	for relation := range set.All() {
		residual := 1.0
		for _, leaf := range s.Relations[relation] {
			residual = min(residual, s.selection(leaf).residual)
		}
		if residual < 1 {
			f.guessed, f.low, f.high = f.guessed*residual, 0, f.high/max(residual, 1e-9)
		}
	}
	return f
}

// unseen returns about the most that one more sampled row of the join would have stood for.
func (s *Session) unseen(set joingraph.Set) float64 {
	unseen := 1.0
	for relation := range set.All() {
		floor := 1.0
		for _, leaf := range s.Relations[relation] {
			if !leaf.whole() {
				floor = min(floor, leaf.State.Sample.Floor())
			}
		}
		unseen /= floor
	}
	return unseen
}

// answerable reports whether kept rows give an unbiased answer at a link.
func (s *Session) answerable(link *joingraph.Link) bool {
	b, gated := s.binding(link.Key), s.gate(link).rate > 0
	seen := map[*Leaf]int{}
	for _, member := range link.Members {
		for _, leaf := range s.Relations[member.Relation] {
			if _, ok := b.coded[leaf]; !ok {
				return false
			}
			// A sampled row always meets itself, which a self-join would count as a pair drawn by chance.
			for other, column := range seen {
				if !gated && other.State == leaf.State && column == leaf.Columns[member.Slots[0]] {
					return false
				}
			}
			if isSampled(leaf) {
				seen[leaf] = leaf.Columns[member.Slots[0]]
			}
		}
	}
	// Whether a key has a match is known only if all its rows were looked at.
	switch right := link.Members[1]; link.Kind {
	case joingraph.Inner:
		return true
	case joingraph.Full:
		return !s.anyLeaf(sides(link.Members), isSampled)
	default:
		own := joingraph.Only(right.Relation)
		return !s.anyLeaf(right.Side&^own, isSampled) && (gated || !s.anyLeaf(own, isSampled))
	}
}

// gate restricts a link to the keys that all its samples chose, and weighs those up. The zero gate is open.
type gate struct {
	profile *skew.Profile
	rate    float64
}

// weight returns one over the odds of a chosen key, and 0 for any other.
func (g gate) weight(b *binding, code uint32) float64 {
	if g.rate == 0 || code == 0 {
		return 1
	}
	if odds, chosen := sample.Chosen(g.profile, g.rate, b.keys[code-1]); chosen {
		return 1 / odds
	}
	return 0
}

func (s *Session) gate(link *joingraph.Link) (g gate) {
	coordinated := 0
	for i, member := range link.Members {
		view := s.narrowestView(member.End)
		if view == nil {
			continue
		}
		if g.rate == 0 || view.Rate < g.rate {
			g = gate{view.Profile, view.Rate}
		}
		if coordinated++; link.Kind != joingraph.Inner && i == 1 {
			return g
		}
	}
	if coordinated < 2 {
		return gate{}
	}
	return g
}

// narrowestView returns the view with the lowest rate, if every sampled leaf of a relation has one on a key.
func (s *Session) narrowestView(end joingraph.End) (narrowest *sample.View) {
	for _, leaf := range s.Relations[end.Relation] {
		if leaf.whole() {
			continue
		}
		columns, _ := leaf.columns(end.Slots)
		view := leaf.State.Sample.View(columns)
		if view == nil {
			return nil
		}
		if narrowest == nil || view.Rate < narrowest.Rate {
			narrowest = view
		}
	}
	return narrowest
}

// factor returns what each row of one member of a link is multiplied by.
func (s *Session) factor(tree *joingraph.Tree, link *joingraph.Link, member int) *message {
	others, g := slices.Delete(slices.Clone(link.Members), member, member+1), s.gate(link)
	product := s.product(tree, link, others)
	id := messageID{key: link.Key, side: sides(others), from: fromProduct, rate: g.rate}
	if link.Kind != joingraph.Inner {
		id.from = fromSpecial
	} else if g.rate == 0 {
		return product
	}
	if m, ok := s.messages[id]; ok {
		return m
	}
	b := s.binding(link.Key)
	var m *message
	if link.Kind == joingraph.Inner {
		// A gated link has a sampled relation besides any one, so the product has a support.
		m = &message{counts: s.floats.Zeros(len(product.counts)), support: s.codes.Take(len(product.support) + 1)[:0]}
		for _, code := range product.support {
			if count := product.counts[code] * g.weight(b, code); count > 0 {
				m.counts[code], m.support = count, append(m.support, code)
			}
		}
	} else {
		m = &message{counts: s.floats.Take(b.size())}
		for code := range uint32(b.size()) {
			m.counts[code] = outcome(link.Kind, product.at(code)) * g.weight(b, code)
		}
	}
	s.messages[id] = m
	return m
}

// outcome returns how many rows a left row gives when it has a number of matches. A fraction is taken as the
// odds of one match.
func outcome(kind joingraph.Kind, matches float64) float64 {
	switch kind {
	case joingraph.Semi:
		return min(1, matches)
	case joingraph.Anti:
		return 1 - min(1, matches)
	default:
		return max(1, matches)
	}
}

// total sums the join over the values of a link's key.
func (s *Session) total(tree *joingraph.Tree, link *joingraph.Link) float64 {
	at := 0
	if link.Kind == joingraph.Inner {
		at = len(link.Members) - 1
	}
	own, factor := s.message(tree, link, link.Members[at]), s.factor(tree, link, at)
	total := dot(own, factor) + own.nulls*factor.at(0)
	if link.Kind == joingraph.Full {
		right := s.message(tree, link, link.Members[1])
		total += right.nulls + simd.Sum(right.counts)
		for code, count := range right.counts {
			total -= count * min(1, own.at(uint32(code)))
		}
	}
	return total
}

// variance adds up, to first order, what each random choice contributes: that of a key at a gate, and that of
// a row in a sample.
func (s *Session) variance(tree *joingraph.Tree) (variance float64) {
	var counted joingraph.Set
	for _, link := range tree.Links {
		var fresh joingraph.Set
		for _, member := range link.Members {
			if own := joingraph.Only(member.Relation); s.anyLeaf(own&^counted, isSampled) {
				fresh |= own
			}
		}
		if g := s.gate(link); !link.Nested && (fresh != 0 || g.rate > 0) {
			variance += s.linkVariance(tree, link, g, fresh)
			counted |= fresh
		}
	}
	return variance
}

func (s *Session) linkVariance(tree *joingraph.Tree, link *joingraph.Link, g gate, fresh joingraph.Set) (variance float64) {
	var samples []*message
	for _, member := range link.Members {
		if fresh.Has(member.Relation) {
			samples = append(samples, s.message(tree, link, member))
		}
	}
	at := 0
	if link.Kind == joingraph.Inner {
		at = len(link.Members) - 1
	}
	own, factor, b := s.message(tree, link, link.Members[at]), s.factor(tree, link, at), s.binding(link.Key)
	add := func(code uint32) {
		term := own.at(code) * factor.at(code)
		if term == 0 {
			return
		}
		relative := 1 - 1/g.weight(b, code)
		for _, m := range samples {
			if count := m.at(code); count > 0 {
				relative += m.variances[code] / (count * count)
			}
		}
		variance += term * term * relative
	}
	if sparse, _ := sparserFirst(own, factor); sparse.support != nil {
		for _, code := range sparse.support {
			add(code)
		}
	} else {
		for code := range uint32(len(own.counts)) {
			add(code)
		}
	}
	if own.variances != nil && fresh.Has(link.Members[at].Relation) {
		variance += own.variances[0] * factor.at(0)
	}
	return variance
}

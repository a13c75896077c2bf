package estimate

import (
	"slices"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/joingraph"
	"github.com/pgsketch/pgsketch/simd"
)

func isSampled(leaf *Leaf) bool { return !leaf.whole() }

// fromRows estimates a tree whose leaves all have kept rows.
func (s *Session) fromRows(tree *joingraph.Tree) result {
	s.placeGates(tree)
	for _, link := range tree.Links {
		if !s.answerable(link) {
			return result{}
		}
	}
	root := s.root(tree)
	if root == nil {
		return result{}
	}
	f := exactly(s.total(tree, root), wire.Exact)
	if s.anyLeaf(tree.Relations, isSampled) {
		missed := s.missed(tree)
		f = sampled(f.rows, s.variance(tree)+missed*(missed-1), s.unseen(tree.Relations))
	}
	return s.admitGuesses(f, tree.Relations)
}

// missed returns what one row or key that a sample lacks would have stood for. It belongs in the variance, since the
// rows that were seen may all have been certain to be kept.
func (s *Session) missed(tree *joingraph.Tree) float64 {
	missed := 1.0
	for relation := range tree.Relations.All() {
		own := s.unseen(joingraph.Only(relation))
		for link, g := range s.gates {
			if g.rate > 0 && link.Member(relation) >= 0 {
				own = min(own, 1/g.rate)
			}
		}
		missed = max(missed, own)
	}
	return missed
}

// admitGuesses marks a figure in which PostgreSQL's selectivities were used as weights.
func (s *Session) admitGuesses(f result, set joingraph.Set) result {
	for relation := range set.All() {
		residual := 1.0
		for _, leaf := range s.Relations[relation] {
			residual = min(residual, leaf.keptResidual)
		}
		f = f.weighted(residual)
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
	b, gated := s.binding(link.Key), s.gates[link].rate > 0
	for i, member := range link.Members {
		uncoded := func(leaf *Leaf) bool { return b.refs[leaf].Store == nil }
		if s.anyLeaf(joingraph.Only(member.Relation), uncoded) || !gated && s.joinsItself(link, i) {
			return false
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

// factor returns what each row of one member of a link is multiplied by.
func (s *Session) factor(tree *joingraph.Tree, link *joingraph.Link, member int) *message {
	others, g := slices.Delete(slices.Clone(link.Members), member, member+1), s.gates[link]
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
		m = s.sparse(len(product.counts), len(product.support))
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
		if g := s.gates[link]; !link.Nested && (fresh != 0 || g.rate > 0) {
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

package estimate

import (
	"cmp"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/joingraph"
	"github.com/pgsketch/pgsketch/simd"
)

// sparseRatio is how much smaller than its code space a message must be for a list of its codes to pay.
const sparseRatio = 16

// binding numbers the values of one key alike in all the leaves that have it.
type binding struct {
	coded map[*Leaf]keptrows.Coded
	refs  map[*Leaf]keptrows.Ref
	keys  []uint64 // of codes 1 and up
}

func (b *binding) size() int { return len(b.keys) + 1 }

func (s *Session) binding(key *joingraph.Key) *binding {
	if b, ok := s.bindings[key]; ok {
		return b
	}
	var leaves []*Leaf
	var refs []keptrows.Ref
	for _, end := range key.Ends {
		for _, leaf := range s.Relations[end.Relation] {
			if ref, ok := leaf.ref(end.Slots); ok {
				leaves, refs = append(leaves, leaf), append(refs, ref)
			}
		}
	}
	coded, keys := s.Coder.Code(refs)
	b := &binding{coded: make(map[*Leaf]keptrows.Coded, len(leaves)), refs: make(map[*Leaf]keptrows.Ref, len(leaves)), keys: keys}
	for i, leaf := range leaves {
		b.coded[leaf], b.refs[leaf] = coded[i], refs[i]
	}
	s.bindings[key] = b
	return b
}

// message has, for each value of a key, the number of rows that one side of the join tree has with it.
type message struct {
	// counts is by code, and may stop short of the last codes, which have none.
	counts []float64
	// nulls is the rows whose key is NULL. counts[0] is what such a row on the other side is multiplied by.
	nulls float64
	// support lists the codes that have rows. It is nil where they are many.
	support []uint32
	// variances is by code. It is set where the side's own relation is sampled, and covers that sample alone.
	variances []float64
}

func (m *message) at(code uint32) float64 {
	if int(code) < len(m.counts) {
		return m.counts[code]
	}
	return 0
}

// sparse returns an empty message with room for a number of codes. It costs nothing for the codes that it does
// not get, so a selective query does not pay for the size of its tables here.
func (s *Session) sparse(size, codes int) *message {
	m := &message{counts: s.zeros.Take(size), support: s.codes.Take(codes + 1)[:0]}
	s.dirty = append(s.dirty, m)
	return m
}

// wipe leaves the arrays of a sparse message as it got them.
func (m *message) wipe() {
	for _, code := range m.support {
		m.counts[code] = 0
		if m.variances != nil {
			m.variances[code] = 0
		}
	}
}

// messageID names a message by its meaning, so that every sub-plan which needs it finds it.
type messageID struct {
	key  *joingraph.Key
	side joingraph.Set
	// from is the relation that sends it, or else one of the values below.
	from int
	rate float64 // of the gate applied, or 0
}

const (
	fromProduct = -1 - iota
	fromSpecial
)

// message returns what one member of a link, with all behind it, sends to the link.
func (s *Session) message(tree *joingraph.Tree, link *joingraph.Link, member joingraph.Member) *message {
	id := messageID{key: link.Key, side: member.Side, from: member.Relation}
	if m, ok := s.messages[id]; ok {
		return m
	}
	var inputs []input
	for _, other := range tree.Links {
		if at := other.Member(member.Relation); at >= 0 && other != link {
			inputs = append(inputs, input{s.binding(other.Key), s.factor(tree, other, at)})
		}
	}
	b, leaves := s.binding(link.Key), s.Relations[member.Relation]
	var m *message
	if len(inputs) == 0 && len(leaves) == 1 && leaves[0].whole() {
		m = s.fromDegrees(leaves[0], b.coded[leaves[0]])
	}
	if m == nil {
		m = s.gather(leaves, b, inputs)
	}
	s.messages[id] = m
	return m
}

// fromDegrees starts from the maintained degrees of a key and takes away the rows that a filter rejects. It
// returns nil where that is no shortcut.
func (s *Session) fromDegrees(leaf *Leaf, coded keptrows.Coded) *message {
	selected := s.selection(leaf)
	live := selected.store.Live()
	if 2*selected.count < live || leaf.keptResidual < 1 || coded.Degrees == nil {
		return nil
	}
	if selected.count == live {
		return &message{counts: coded.Degrees, nulls: coded.Nulls}
	}
	counts, rejected := s.floats.Take(len(coded.Degrees)), s.words.Take(len(selected.bitmap))
	copy(counts, coded.Degrees)
	for i, word := range selected.store.Select(nil, nil) {
		rejected[i] = word &^ selected.bitmap[i]
	}
	for first, offsets := range s.blocks(rejected) {
		codes := coded.Codes[first:]
		for _, offset := range offsets {
			counts[codes[offset]]--
		}
	}
	m := &message{counts: counts, nulls: coded.Nulls + counts[0]}
	counts[0] = 0
	return m
}

// input is what a relation's rows are multiplied by at one of its other keys.
type input struct {
	*binding
	factor *message
}

// gather weighs each selected row by its inputs, and adds it to the count of its own key.
func (s *Session) gather(leaves []*Leaf, to *binding, inputs []input) *message {
	size, selected, isSampled := 1, 0, false
	visits := make([]visit, len(leaves))
	for i, leaf := range leaves {
		visits[i] = s.visit(leaf, inputs)
		size, selected = max(size, cmp.Or(len(to.coded[leaf].Degrees), to.size())), selected+visits[i].count
		isSampled = isSampled || !leaf.whole()
	}
	var m *message
	if isSampled || sparseRatio*selected < size {
		m = s.sparse(size, min(selected, size))
	} else {
		m = &message{counts: s.floats.Zeros(size)}
	}
	if isSampled {
		m.variances = s.zeros.Take(size)
	}
	for i, leaf := range leaves {
		for first, offsets := range visits[i].blocks {
			weights := s.weights[:len(offsets)]
			s.weigh(weights, leaf, first, offsets, inputs)
			m.add(weights, to.coded[leaf].Codes[first:], offsets)
			if sample := leaf.State.Sample; sample != nil {
				codes, jitter := to.coded[leaf].Codes[first:], sample.Jitter[first:]
				for i, offset := range offsets {
					m.variances[codes[offset]] += weights[i] * weights[i] * jitter[offset]
				}
			}
		}
	}
	m.nulls, m.counts[0] = m.counts[0], 0
	return m
}

func (s *Session) weigh(weights []float64, leaf *Leaf, first int, offsets []uint32, inputs []input) {
	residual := leaf.keptResidual
	if sample := leaf.State.Sample; sample != nil {
		for i, offset := range offsets {
			weights[i] = residual * sample.Weights[first+int(offset)]
		}
	} else {
		for i := range weights {
			weights[i] = residual
		}
	}
	for _, in := range inputs {
		codes, factor := in.coded[leaf].Codes[first:], in.factor
		for i, offset := range offsets {
			weights[i] *= factor.at(codes[offset])
		}
	}
}

func (m *message) add(weights []float64, codes, offsets []uint32) {
	counts := m.counts
	if m.support == nil {
		for i, offset := range offsets {
			counts[codes[offset]] += weights[i]
		}
		return
	}
	for i, offset := range offsets {
		if code := codes[offset]; weights[i] > 0 {
			if counts[code] == 0 {
				m.support = append(m.support, code)
			}
			counts[code] += weights[i]
		}
	}
}

// product multiplies the messages of some members of a link. Sub-plans share the products of leading members.
func (s *Session) product(tree *joingraph.Tree, link *joingraph.Link, members []joingraph.Member) *message {
	last := s.message(tree, link, members[len(members)-1])
	if len(members) == 1 {
		return last
	}
	id := messageID{key: link.Key, side: sides(members), from: fromProduct}
	if m, ok := s.messages[id]; ok {
		return m
	}
	a, b := sparserFirst(s.product(tree, link, members[:len(members)-1]), last)
	size := min(len(a.counts), len(b.counts))
	var m *message
	if a.support == nil {
		m = &message{counts: s.floats.Take(size)}
		simd.Hadamard(m.counts, a.counts[:size], b.counts[:size])
	} else {
		m = s.sparse(size, len(a.support))
		for _, code := range a.support {
			if count := a.counts[code] * b.at(code); count > 0 {
				m.counts[code], m.support = count, append(m.support, code)
			}
		}
	}
	s.messages[id] = m
	return m
}

func sides(members []joingraph.Member) (set joingraph.Set) {
	for _, member := range members {
		set |= member.Side
	}
	return set
}

func sparserFirst(a, b *message) (*message, *message) {
	if b.support != nil && (a.support == nil || len(b.support) < len(a.support)) {
		return b, a
	}
	return a, b
}

func dot(a, b *message) (sum float64) {
	a, b = sparserFirst(a, b)
	if a.support == nil {
		size := min(len(a.counts), len(b.counts))
		return simd.Dot(a.counts[:size], b.counts[:size])
	}
	for _, code := range a.support {
		sum += a.counts[code] * b.at(code)
	}
	return sum
}

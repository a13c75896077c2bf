package estimate

import (
	"iter"
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/joingraph"
)

// A selective filter at one end of a join reaches few rows of the large tables in its middle. Looking those up by
// key keeps a short query's planning from growing with its tables.
const (
	// lookupCost is how many rows a pass goes through in the time that one is looked up.
	lookupCost = 32
	// minLookupRows is the fewest selected rows for which a lookup is considered.
	minLookupRows = 1 << 14
	keysAtOnce    = 64
)

// visit is the rows of a leaf that a message must look at.
type visit struct {
	count  int
	blocks iter.Seq2[int, []uint32]
}

// visit returns a leaf's selected rows, or just those that its sparsest input does not multiply by zero.
func (s *Session) visit(leaf *Leaf, inputs []input) visit {
	selected := s.selection(leaf)
	var best *input
	fewest := float64(selected.count / lookupCost)
	for i, in := range inputs {
		if selected.count < minLookupRows || in.factor.support == nil || in.coded[leaf].Degrees == nil {
			continue
		}
		degrees, reached := message{counts: in.coded[leaf].Degrees}, 0.0
		for _, code := range in.factor.support {
			reached += degrees.at(code)
		}
		if reached < fewest {
			best, fewest = &inputs[i], reached
		}
	}
	if best == nil {
		return visit{selected.count, s.blocks(selected.bitmap)}
	}
	index := s.Indexer.Index(best.refs[leaf])
	if index == nil {
		return visit{selected.count, s.blocks(selected.bitmap)}
	}
	keys, positions, steps := s.words.Take(len(best.factor.support))[:0], s.codes.Take(int(fewest))[:0], math.MaxInt
	for _, code := range best.factor.support {
		// NULL can be in a support, but joins nothing.
		if code != 0 {
			keys = append(keys, best.keys[code-1])
		}
	}
	for keys := range slices.Chunk(keys, keysAtOnce) {
		s.matches, _ = index.Append(s.matches[:0], selected.store, keys, &steps)
		for _, m := range s.matches {
			if selected.bitmap.Has(int(m.Position)) {
				positions = append(positions, m.Position)
			}
		}
	}
	return visit{len(positions), func(yield func(int, []uint32) bool) {
		for block := range slices.Chunk(positions, blockRows) {
			if !yield(0, block) {
				return
			}
		}
	}}
}

// root returns the link that a tree's messages are sent to, or nil if there is none.
func (s *Session) root(tree *joingraph.Tree) (root *joingraph.Link) {
	root = widest(tree)
	if root == nil || len(tree.Links) == 1 {
		return root
	}
	const clearlyLess = 0.25
	least, _ := s.work(tree, root, -1)
	least *= clearlyLess
	if least < minLookupRows {
		return root
	}
	for _, link := range tree.Links {
		if work, _ := s.work(tree, link, -1); !link.Nested && work < least {
			root, least = link, work
		}
	}
	return root
}

// work guesses how many rows must be passed over for the messages to a link, from all its relations but one, and
// the share of the key's values that their product has.
func (s *Session) work(tree *joingraph.Tree, link *joingraph.Link, except int) (work, share float64) {
	share = 1
	for _, member := range link.Members {
		if member.Relation == except {
			continue
		}
		var selected, behind float64
		for _, leaf := range s.Relations[member.Relation] {
			selected += float64(s.selection(leaf).count)
		}
		reached, passes := selected, false
		for _, other := range tree.Links {
			if other != link && other.Member(member.Relation) >= 0 {
				otherWork, otherShare := s.work(tree, other, member.Relation)
				behind, reached, passes = behind+otherWork, min(reached, selected*otherShare), true
			}
		}
		if _, done := s.messages[messageID{key: link.Key, side: member.Side, from: member.Relation}]; passes && !done {
			work += behind + min(selected, lookupCost*reached)
		}
		if link.Kind == joingraph.Inner {
			share = min(share, reached/float64(s.binding(link.Key).size()))
		}
	}
	return work, share
}

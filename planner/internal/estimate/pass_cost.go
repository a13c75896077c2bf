package estimate

import "github.com/pgsketch/pgsketch/joingraph"

// selectedKept returns about how many kept rows of a relation pass its filter.
func (s *Session) selectedKept(relation int) (rows float64) {
	for _, leaf := range s.Relations[relation] {
		if store := leaf.State.Kept(); store != nil {
			rows += leaf.selectivity() * float64(store.Live())
		}
	}
	return rows
}

// widest returns the link that is not nested and has the most relations, or nil. Every pass over a relation with
// several keys points at a tree's root, so this one leaves the fewest, and the most that other sub-plans share.
func widest(tree *joingraph.Tree) (root *joingraph.Link) {
	for _, link := range tree.Links {
		if !link.Nested && (root == nil || len(link.Key.Ends) > len(root.Key.Ends)) {
			root = link
		}
	}
	return root
}

// eachMessage visits the messages that reach a link from all its relations but one, and those behind them unless
// visit returns false.
func eachMessage(tree *joingraph.Tree, link *joingraph.Link, except int, visit func(messageID) bool) {
	for _, member := range link.Members {
		if member.Relation == except || !visit(messageID{key: link.Key, side: member.Side, from: member.Relation}) {
			continue
		}
		for _, other := range tree.Links {
			if other != link && other.Member(member.Relation) >= 0 {
				eachMessage(tree, other, member.Relation, visit)
			}
		}
	}
}

// countPasses notes how many messages each relation sends for all the sub-plans together.
func (q *Query) countPasses() {
	q.passes = make([]int, len(q.Relations))
	seen := map[messageID]bool{}
	for _, p := range q.subplans {
		if p.tree == nil || widest(p.tree) == nil {
			continue
		}
		eachMessage(p.tree, widest(p.tree), -1, func(id messageID) bool {
			isNew := !seen[id]
			if isNew {
				seen[id] = true
				q.passes[id.from]++
			}
			return isNew
		})
	}
}

// passesAreCheap reports whether all the query's trees can be counted by passes.
func (s *Session) passesAreCheap() bool {
	if s.passSteps == 0 {
		s.passSteps = 1
		for relation := range s.Known.All() {
			s.passSteps += s.passes[relation] * int(s.selectedKept(relation)) / rowsPerPassStep
		}
	}
	if s.sampled == 0 {
		return s.passSteps <= s.Effort.ExactPasses
	}
	return s.passSteps <= s.Effort.SampledPasses && !s.anyLeaf(s.Known, isTooLargeToCode)
}

// isTooLargeToCode reports whether a pass is worth numbering a table's keys only for an exact count. Their codes
// take memory, and each message takes time, for all its rows however few are selected.
func isTooLargeToCode(leaf *Leaf) bool {
	store := leaf.State.Kept()
	return store != nil && store.Live() > largeRows
}

// passCost returns the steps of the passes that a tree needs and no other has made.
func (s *Session) passCost(tree *joingraph.Tree) (steps int) {
	if root := widest(tree); root != nil {
		eachMessage(tree, root, -1, func(id messageID) bool {
			_, done := s.messages[id]
			if !done {
				steps += int(s.selectedKept(id.from)) / rowsPerPassStep
			}
			return !done
		})
	}
	return steps
}

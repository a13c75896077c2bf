package estimate

import (
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/joingraph"
)

// past tells which rows a leaf had at an earlier moment. The nil past is the present.
type past struct {
	rows    int
	deleted []uint32 // since then, sorted
}

type pastID struct {
	leaf *Leaf
	then *moment
}

func (l *Leaf) since(then *moment) (keptrows.Changes, bool) {
	if store := l.State.Kept(); store != nil {
		return store.Since(then.leaves[l.number].mark)
	}
	return keptrows.Changes{}, false
}

// past needs the leaf's changes to be known.
func (s *Session) past(leaf *Leaf, then *moment) *past {
	if leaf.writesSince(then) == 0 {
		return nil
	}
	id := pastID{leaf, then}
	if s.pasts[id] == nil {
		if s.pasts == nil {
			s.pasts = map[pastID]*past{}
		}
		changes, _ := leaf.since(then)
		s.pasts[id] = &past{changes.From, slices.Sorted(slices.Values(changes.Deleted))}
	}
	return s.pasts[id]
}

func (p *past) has(store *keptrows.Store, position uint32) bool {
	if p == nil {
		return store.IsLive(int(position))
	}
	if int(position) >= p.rows {
		return false
	}
	_, deleted := slices.BinarySearch(p.deleted, position)
	return deleted || store.IsLive(int(position))
}

// appendWritten appends the selected rows that a leaf has gained since a moment and, with negative weights, those
// that it has lost. Rows that agree in some slots are merged, so an update of other columns leaves nothing.
func (s *Session) appendWritten(hits []hit, leaf *Leaf, then *moment, slots []int) (_ []hit, ok bool) {
	// These rows are read in order, which is several times as fast as a step.
	const rowsPerStep = 4
	changes, ok := leaf.since(then)
	if !ok {
		return nil, false
	}
	ref, readable := leaf.ref(slots)
	store := leaf.State.Kept()
	cost := (store.Len() - changes.From + len(changes.Deleted)) / rowsPerStep
	if !readable && len(slots) > 0 || cost > *s.catchUps.steps {
		return nil, false
	}
	*s.catchUps.steps -= cost
	var distinct keymap.Map
	first := len(hits)
	add := func(position uint32, sign float64) {
		if !store.Matches(leaf.keptFilter, int(position)) {
			return
		}
		var values uint64
		for i := range slots {
			if key, ok := store.Key(int(position), ref.Columns[i:i+1]); ok {
				values = keymap.Combine(keymap.Combine(values, uint64(i)), key)
			}
		}
		code, added := distinct.Add(values)
		if added {
			hits = append(hits, hit{leaf: leaf, position: position})
		}
		hits[first+int(code)].weight += sign * leaf.weight(position)
	}
	for position := changes.From; position < store.Len(); position++ {
		if store.IsLive(position) {
			add(uint32(position), 1)
		}
	}
	for _, position := range changes.Deleted {
		if int(position) < changes.From {
			add(position, -1)
		}
	}
	return hits[:first+len(slices.DeleteFunc(hits[first:], func(h hit) bool { return h.weight == 0 }))], true
}

// written is appendWritten for all the leaves of a relation.
func (s *Session) written(relation int, then *moment, slots []int) *reach {
	r := &reach{relation: relation}
	for _, leaf := range s.Relations[relation] {
		var ok bool
		if r.hits, ok = s.appendWritten(r.hits, leaf, then, slots); !ok {
			return &reach{failed: true}
		}
	}
	return r
}

type deltaID struct {
	relation int
	then     *moment
}

// delta is written for a relation's join keys. Sub-plans share it, and with it the rows that it reaches.
func (s *Session) delta(relation int, then *moment) *reach {
	id := deltaID{relation, then}
	if s.deltas[id] == nil {
		if s.deltas == nil {
			s.deltas = map[deltaID]*reach{}
		}
		s.deltas[id] = s.written(relation, then, s.joinSlots[relation])
	}
	return s.deltas[id]
}

// change returns by how much a subject's figure has changed since a moment. ok is false if a pass would be
// quicker, or the rows cannot tell.
func (s *Session) change(of subject, then *moment) (rows float64, ok bool) {
	switch {
	case s.SketchOnly:
		return 0, false
	case of.leaf != nil:
		hits, ok := s.appendWritten(nil, of.leaf, then, nil)
		for _, h := range hits {
			rows += h.weight
		}
		return rows, ok
	case of.groups != nil:
		written := s.written(of.set.First(), then, of.groups)
		return 0, !written.failed && len(written.hits) == 0
	}
	var changed joingraph.Set
	for relation := range of.set.All() {
		if delta := s.delta(relation, then); delta.failed {
			return 0, false
		} else if len(delta.hits) > 0 {
			changed |= joingraph.Only(relation)
		}
	}
	if changed == 0 {
		return 0, true
	}
	if of.tree == nil || outermost(of.tree) == 0 || !s.unbiased(of.tree) {
		return 0, false
	}
	for relation := range changed.All() {
		step, ok := s.changeBy(of.tree, relation, then)
		if !ok {
			return 0, false
		}
		rows += step
	}
	return rows, true
}

// changeBy returns what the writes to one relation do to a join. The relations are taken from their old state to
// the new one in order, so those before it are read as they are and those after it as they were.
func (s *Session) changeBy(tree *joingraph.Tree, relation int, then *moment) (rows float64, ok bool) {
	own := joingraph.Only(relation)
	after := s.catchUps
	after.old, after.then = ^(own | (own - 1)), then
	delta := s.delta(relation, then)
	if outermost(tree).Has(relation) {
		rows = after.count(tree, delta, nil).total()
		return rows, !after.failed
	}
	// On the inner side of an outer, semi or anti join, what a row adds depends on the others with its key. So
	// the outer rows that it could match are counted both ways.
	outer := after.climb(tree, delta)
	if after.failed {
		return 0, false
	}
	before := after
	before.old |= own
	rows = after.count(tree, outer, nil).total() - before.count(tree, &reach{relation: outer.relation, hits: outer.hits}, nil).total()
	return rows, !after.failed && !before.failed
}

package estimate

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/mix"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
	"github.com/pgsketch/pgsketch/joingraph"
)

// fetchedSample returns a sub-plan's sample that starts from the few rows of one relation and asks the server for
// what joins them. It is nil if there are no such rows.
func (s *Session) fetchedSample(number int) *joinSample {
	r, p := s.route(number), &s.subplans[number]
	if r.triedToFetch {
		return r.fetched
	}
	r.triedToFetch = true
	start := s.rarest(p.set)
	if start < 0 {
		return nil
	}
	if p.set.Len() == 1 {
		r.fetched = s.fetchedStart(start, r.samples[0])
		return r.fetched
	}
	// What has the most rows goes last.
	steps := slices.DeleteFunc(slices.Clone(p.steps), func(last step) bool { return last.relation == start })
	slices.SortStableFunc(steps, func(a, b step) int {
		return cmp.Compare(s.base(b.relation).rows, s.base(a.relation).rows)
	})
	for i := range steps {
		if parent := s.fetchedSample(steps[i].from); parent != nil {
			if r.fetched = s.finish(s.extend(parent, &steps[i], sizeAt(1), true), p.set); r.fetched != nil {
				break
			}
		}
	}
	return r.fetched
}

// rarest returns the relation of a set whose filter keeps the least share, among those of which it keeps few, or -1.
func (s *Session) rarest(set joingraph.Set) int {
	rarest, least := -1, 0.25
	for relation := range set.All() {
		share := s.base(relation).rows / max(1, s.tableRows(relation))
		if share < least && s.selectedKept(relation) <= maxFetchValues {
			rarest, least = relation, share
		}
	}
	return rarest
}

// fetchedStart returns the fetched rows of a relation if every sampled leaf has them, and otherwise its sample.
func (s *Session) fetchedStart(relation int, sampled *joinSample) *joinSample {
	if sampled == nil || sampled.unseen == 1 {
		return sampled
	}
	j := s.newJoinSample(nil, relation, 0)
	for place, leaf := range s.Relations[relation] {
		positions, ok := leaf.found, leaf.lookedUp
		if !leaf.whole() {
			positions, ok = s.fetchNamed(leaf)
		} else if !ok {
			positions, ok = s.selection(leaf).bitmap.Positions(), true
		}
		if !ok {
			return sampled
		}
		for _, position := range positions {
			j.add(0, rowAt(place, position), leaf.keptResidual, false)
		}
	}
	return s.finish(j, joingraph.Only(relation))
}

// fetchRuns is keptRuns with the server's help. Where the keys are too many, a random part of them stands for all.
// It reports false if the kept rows would do as well.
func (e *extension) fetchRuns() bool {
	if !e.sampled.Has(e.relation) || len(e.joins) == 0 || e.Fetcher == nil {
		return false
	}
	part, rowsPerValue := e.indexedPart()
	if part < 0 {
		return false
	}
	lacking, values, ok := e.lackingKeys(part)
	if !ok {
		return false
	}
	// The order is that of a hash, so that sub-plans ask for the same values first.
	order := slices.SortedFunc(maps.Keys(values), func(a, b uint64) int { return cmp.Compare(mix.Bits(a), mix.Bits(b)) })
	wanted := min(len(order), maxFetchValues, max(1, int(maxFetchRows/rowsPerValue)))
	if 2*float64(len(order)) > float64(wanted)*e.Session.unseen(joingraph.Only(e.relation)) && wanted < len(order) {
		return false
	}
	done := e.fetchValues(part, order[:wanted], values)
	if done == 0 && len(order) > 0 {
		return false
	}
	e.shares = e.floats.Take(e.parent.len())
	for i := range e.shares {
		e.shares[i] = 1
	}
	for _, tuple := range e.joins {
		key, lacks := lacking[tuple]
		if lacks && mix.Bits(key) > mix.Bits(order[done-1]) {
			e.shares[tuple] = 0
			continue
		} else if lacks {
			e.shares[tuple] = float64(len(order)) / float64(done)
		}
		for i := range e.sides {
			if to := &e.sides[i]; !lacks || to.whole() {
				e.addKeptRuns(tuple, to)
			} else {
				e.runs = append(e.runs, run{to.fetchedBy[fetchedValue{to.Ref.Columns[part], key}], to, tuple, true})
			}
		}
	}
	return true
}

// indexedPart returns the column of the key that every sampled leaf has the best index on, or -1.
func (e *extension) indexedPart() (best int, fewest float64) {
	best = -1
	for part := range e.slots {
		rows, indexed := 1.0, true
		for _, to := range e.sides {
			if !to.whole() {
				rowsPerValue, _, ok := e.Fetcher.Index(e.Context, to.Shape, to.Ref.Columns[part])
				rows, indexed = max(rows, rowsPerValue), indexed && ok
			}
		}
		if indexed && (best < 0 || rows < fewest) {
			best, fewest = part, rows
		}
	}
	return best, fewest
}

// lackingKeys returns, for each tuple whose matches the sample cannot stand for, the key of one part of its key, and
// the value of each such key. ok is false if one is known only by its hash.
func (e *extension) lackingKeys(part int) (lacking map[uint32]uint64, values map[uint64]catalog.Value, ok bool) {
	lacking, values = map[uint32]uint64{}, map[uint64]catalog.Value{}
	equal, to := e.equals[part], e.sides[0].Shape.Columns[e.sides[0].Ref.Columns[part]].Type
	rows := e.column(e.parent, equal.Relation)
	for _, tuple := range e.joins {
		if !slices.ContainsFunc(e.sides, func(s side) bool { return e.lacks(&s, e.keys[tuple]) }) {
			continue
		}
		leaf := e.Relations[equal.Relation][rows[tuple]>>32]
		column := leaf.Columns[equal.Slot]
		value, from := leaf.value(uint32(rows[tuple]), column), leaf.Shape.Columns[column].Type
		if from.HasBytes() && freetext.IsHashed(value) {
			if value, ok = e.unhashed(leaf, value); !ok {
				return nil, nil, false
			}
		}
		converted, off, ok := catalog.Convert(value, from, to)
		if !ok {
			return nil, nil, false
		}
		// A value that the column cannot hold has no match, as the kept rows will find.
		if off == 0 {
			lacking[tuple], values[to.Key(converted)] = to.Key(converted), converted
		}
	}
	return lacking, values, true
}

// lacks reports whether a leaf's sample has too few of a key's rows to stand for them.
func (e *extension) lacks(to *side, key uint64) bool {
	if to.whole() {
		return false
	}
	odds := to.State.Sample.FloorOf(to.Ref.Columns, key)
	if odds == 1 {
		return false
	}
	if e.kind != joingraph.Inner {
		return true
	}
	kept := float64(len(to.index.Sorted(key)))
	// Nor is a key fetched whose rows would crowd out all the others.
	return kept*to.selectivity() < enoughKept && (kept < enoughKept/4 || kept/odds < maxFetchRows/2)
}

// fetchValues returns how many of some keys, from the first on, every sampled leaf has the rows of.
func (e *extension) fetchValues(part int, keys []uint64, values map[uint64]catalog.Value) (done int) {
	list := make([]catalog.Value, len(keys))
	for i, key := range keys {
		list[i] = values[key]
	}
	done = len(keys)
	for _, to := range e.sides {
		if to.whole() {
			continue
		}
		column := to.Ref.Columns[part]
		e.fetch(to.Leaf, column, list[:done])
		for i, key := range keys[:done] {
			if _, has := to.fetchedBy[fetchedValue{column, key}]; !has {
				done = i
				break
			}
		}
	}
	return done
}

package estimate

import (
	"cmp"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
	"github.com/pgsketch/pgsketch/joingraph"
)

type fetchedID struct{ subplan, start int }

// fetchedSample returns a sub-plan's sample that starts from the rows of one relation and asks the server for what
// joins them, or nil.
func (s *Session) fetchedSample(number, start int) (j *joinSample) {
	id, p := fetchedID{number, start}, &s.subplans[number]
	if j, tried := s.fetchedSamples[id]; tried {
		return j
	}
	defer func() { s.fetchedSamples[id] = j }()
	if p.set.Len() == 1 {
		return s.fetchedStart(start, s.deepen(number, 1))
	}
	// What has the most rows goes last.
	steps := slices.DeleteFunc(slices.Clone(p.steps), func(last step) bool { return last.relation == start })
	slices.SortStableFunc(steps, func(a, b step) int { return cmp.Compare(s.base(b.relation).rows, s.base(a.relation).rows) })
	for i := range steps {
		if parent := s.fetchedSample(steps[i].from, start); parent != nil {
			if j = s.finish(s.extend(parent, &steps[i], sizeAt(1), true), p.set); j != nil {
				j.fetched = true
				break
			}
		}
	}
	return j
}

// smallestWhole returns the relation of a set that has the fewest rows and is not sampled, or -1.
func (s *Session) smallestWhole(set joingraph.Set) int {
	smallest := -1
	for relation := range (set &^ s.sampled).All() {
		if smallest < 0 || s.base(relation).rows < s.base(smallest).rows {
			smallest = relation
		}
	}
	return smallest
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
	if sampled == nil || sampled.unseen == 1 || !s.sampled.Has(relation) {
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
	keys := e.byPriority(lacking)
	wanted := min(len(keys), maxFetchValues, max(1, int(maxFetchRows/rowsPerValue)))
	// Even the heaviest key would be likelier to be left out than the sample is to leave out a row.
	if wanted < len(keys) && 2*keys[wanted].priority > keys[0].weight*e.Session.unseen(joingraph.Only(e.relation)) {
		return false
	}
	done := e.fetchValues(part, keys[:wanted], values)
	if done == 0 && len(keys) > 0 {
		return false
	}
	shares := make(map[uint64]float64, done)
	for _, k := range keys[:done] {
		if shares[k.key] = 1; done < len(keys) {
			shares[k.key] = max(1, keys[done].priority/k.weight)
		}
	}
	e.shares = e.floats.Take(e.parent.len())
	for i := range e.shares {
		e.shares[i] = 1
	}
	for _, tuple := range e.joins {
		key, lacks := lacking[tuple]
		if lacks {
			if e.shares[tuple] = shares[key]; shares[key] == 0 {
				continue
			}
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

// rankedKey is a key with the weight of the tuples that have it.
type rankedKey struct {
	key              uint64
	weight, priority float64
}

// byPriority orders keys so that any number of the first are an unbiased sample that favours the heavy ones: the
// priority sampling of Duffield, Lund and Thorup. The draws are hashes, so sub-plans ask for much the same values.
func (e *extension) byPriority(keys map[uint32]uint64) (ranked []rankedKey) {
	var places keymap.Map
	for _, tuple := range e.joins {
		if key, ok := keys[tuple]; ok {
			place, added := places.Add(key)
			if added {
				ranked = append(ranked, rankedKey{key: key})
			}
			ranked[place].weight += e.parent.weights[tuple]
		}
	}
	for i, k := range ranked {
		ranked[i].priority = k.weight / (1 - keymap.Uniform(k.key, uint64(e.relation)))
	}
	slices.SortFunc(ranked, func(a, b rankedKey) int { return cmp.Compare(b.priority, a.priority) })
	return ranked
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
func (e *extension) fetchValues(part int, keys []rankedKey, values map[uint64]catalog.Value) (done int) {
	list := make([]catalog.Value, len(keys))
	for i, k := range keys {
		list[i] = values[k.key]
	}
	done = len(keys)
	for _, to := range e.sides {
		if to.whole() {
			continue
		}
		column := to.Ref.Columns[part]
		e.fetch(to.Leaf, column, list[:done])
		for i, k := range keys[:done] {
			if _, has := to.fetchedBy[fetchedValue{column, k.key}]; !has {
				done = i
				break
			}
		}
	}
	return done
}

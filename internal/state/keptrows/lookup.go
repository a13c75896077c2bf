package keptrows

import (
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/base/mix"
	"github.com/pgsketch/pgsketch/internal/state/filter"
)

// probes is how many rows are tested to tell whether a filter is selective enough to deserve an index.
const probes = 256

// LookUp is Select through an index, for a predicate that names its rows by value. It returns their positions in
// any order. ok is false for any other predicate, or if more than a number of rows would have to be looked at.
func (x *Indexer) LookUp(store *Store, p *filter.Predicate, limit int) (positions []uint32, ok bool) {
	if p == nil {
		return nil, false
	}
	// An index that exists goes before one that would have to be built.
	for _, mayBuild := range [...]bool{false, true} {
		l := lookup{x, store, limit, mayBuild}
		if positions, ok = l.candidates(p); ok {
			return slices.DeleteFunc(positions, func(position uint32) bool {
				return !store.IsLive(int(position)) || !store.Matches(p, int(position))
			}), true
		}
	}
	return nil, false
}

type lookup struct {
	*Indexer
	store    *Store
	limit    int
	mayBuild bool
}

// candidates returns distinct positions among which are all that match.
func (l *lookup) candidates(p *filter.Predicate) (positions []uint32, ok bool) {
	switch p.Op {
	case filter.And:
		for _, arg := range p.Args {
			if positions, ok = l.candidates(arg); ok {
				return positions, true
			}
		}
		return l.composite(p)
	case filter.Or:
		for _, arg := range p.Args {
			more, ok := l.candidates(arg)
			if !ok || len(positions)+len(more) > l.limit {
				return nil, false
			}
			positions = append(positions, more...)
		}
		slices.Sort(positions)
		return slices.Compact(positions), true
	}
	keys, ok := l.store.Keys(p, l.limit)
	if !ok {
		return nil, false
	}
	return l.find(p, []int{p.Column}, keys)
}

// composite looks up several columns together, of which none is selective alone.
func (l *lookup) composite(p *filter.Predicate) (positions []uint32, ok bool) {
	var columns []int
	var tuple uint64
	equalities := &filter.Predicate{Op: filter.And}
	for _, arg := range p.Args {
		keys, ok := l.store.Keys(arg, 1)
		if !ok || len(keys) != 1 {
			continue
		}
		if len(columns) == 0 {
			tuple = keys[0]
		} else {
			tuple = keymap.Combine(tuple, keys[0])
		}
		columns, equalities.Args = append(columns, arg.Column), append(equalities.Args, arg)
	}
	if len(columns) < 2 {
		return nil, false
	}
	return l.find(equalities, columns, []uint64{tuple})
}

// Keys returns the distinct keys that a test of one column accepts, if they are about limit or fewer.
func (s *Store) Keys(p *filter.Predicate, limit int) (keys []uint64, ok bool) {
	if p.Op == filter.OneOf && !p.Negated {
		return p.Keys, len(p.Keys) <= limit
	}
	if p.Op != filter.Within {
		return nil, false
	}
	// A range of times or amounts spans far more values than it has rows, and is left to the pass.
	const maxSpan = 64
	for _, span := range p.Spans {
		width := uint64(span.High - span.Low)
		if width >= maxSpan || len(keys) > limit {
			return nil, false
		}
		for i := range int64(width) + 1 {
			keys = append(keys, s.columns[p.Column].typ.Key(catalog.Value{Num: span.Low + i}))
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys), true
}

func (l *lookup) find(p *filter.Predicate, columns []int, keys []uint64) (positions []uint32, ok bool) {
	if len(keys) == 0 {
		return nil, true
	}
	slot := l.store.numbering.indexes.find(columns)
	if exists := slot != nil && slot.index.Load() != nil; !exists && (!l.mayBuild || !l.selective(p)) {
		return nil, false
	}
	index, steps := l.Index(Ref{l.store, columns}), l.limit
	if index == nil {
		return nil, false
	}
	matches, ok := index.Append(make([]Match, 0, 64), l.store, keys, &steps)
	positions = make([]uint32, len(matches))
	for i, m := range matches {
		positions[i] = m.Position
	}
	return positions, ok
}

func (l *lookup) selective(p *filter.Predicate) bool {
	rows := l.store.Len()
	if rows <= l.limit {
		return true
	}
	// Twice what a filter that is just within the limit would give, and one by chance.
	allowed := 1 + 2*probes*l.limit/rows
	for i := range uint64(probes) {
		if l.store.Matches(p, int(mix.Bits(i+1)%uint64(rows))) {
			allowed--
		}
		if allowed < 0 {
			return false
		}
	}
	return true
}

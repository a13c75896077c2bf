package keptrows

import (
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/arena"
	"github.com/pgsketch/pgsketch/internal/state/filter"
)

// maxPasses is the most spans that are worth a vector pass each. Longer lists are searched row by row.
const maxPasses = 32

// Select returns the rows that match a predicate, whose columns the store must have. The result is
// valid until the store is written to or scratch is reset, and must not be changed.
func (s *Store) Select(p *filter.Predicate, scratch *arena.Arena[uint64]) Bitmap {
	if p == nil {
		return s.liveBitmap()
	}
	e := evaluator{store: s, scratch: scratch}
	selected := e.take()
	e.evaluate(selected, p)
	s.keepLive(selected)
	return selected
}

// Matches is Select for the row at one position, deleted or not.
func (s *Store) Matches(p *filter.Predicate, position int) bool {
	if p == nil {
		return true
	}
	if p.Op == filter.And || p.Op == filter.Or {
		for _, arg := range p.Args {
			if s.Matches(arg, position) == (p.Op == filter.Or) {
				return p.Op == filter.Or
			}
		}
		return p.Op == filter.And
	}
	switch c := s.columns[p.Column]; {
	case p.Op == filter.IsNull:
		return c.nulls.has(position) != p.Negated
	case c.nulls.has(position):
		return false
	case p.Op == filter.Within:
		return p.MatchNum(c.data.at(position))
	case p.Op == filter.OneOf:
		return p.MatchKey(c.key(position))
	case p.Op == filter.SameKey:
		other := s.columns[p.Other]
		return !other.nulls.has(position) && (c.key(position) == other.key(position)) != p.Negated
	default:
		return p.MatchText(c.dict.textAt(c.data.at(position)))
	}
}

type evaluator struct {
	store   *Store
	scratch *arena.Arena[uint64]
	free    []Bitmap
}

func (e *evaluator) take() Bitmap {
	if n := len(e.free); n > 0 {
		b := e.free[n-1]
		e.free = e.free[:n-1]
		return b
	}
	return e.scratch.Take(words(e.store.Len()))
}

// evaluate sets the bits of the matching positions. Those of deleted rows and past the end are arbitrary.
func (e *evaluator) evaluate(dst Bitmap, p *filter.Predicate) {
	if p.Op == filter.And || p.Op == filter.Or {
		e.combine(dst, p)
		return
	}
	c := e.store.columns[p.Column]
	switch p.Op {
	case filter.IsNull:
		clear(dst)
		c.nulls.addTo(dst)
		if p.Negated {
			dst.invert()
		}
		return
	case filter.Within:
		if len(p.Spans) > maxPasses {
			c.data.where(dst, p.MatchNum)
		} else {
			e.spans(dst, c, p.Spans)
		}
	case filter.SameKey:
		e.sameKey(dst, c, e.store.columns[p.Other], p.Negated)
	default:
		e.lookUp(dst, c, p)
	}
	c.nulls.removeFrom(dst)
}

func (e *evaluator) combine(dst Bitmap, p *filter.Predicate) {
	clear(dst)
	if p.Op == filter.And {
		dst.invert()
	}
	part := e.take()
	for _, arg := range p.Args {
		e.evaluate(part, arg)
		if p.Op == filter.And {
			dst.and(part)
		} else {
			dst.or(part)
		}
	}
	e.free = append(e.free, part)
}

func (e *evaluator) spans(dst Bitmap, c *column, spans []filter.Span) {
	if len(spans) == 0 {
		clear(dst)
		return
	}
	c.data.within(dst, spans[0].Low, spans[0].High)
	for _, span := range spans[1:] {
		part := e.take()
		c.data.within(part, span.Low, span.High)
		dst.or(part)
		e.free = append(e.free, part)
	}
}

// lookUp tests each entry of a dictionary once, and then the rows by their codes.
func (e *evaluator) lookUp(dst Bitmap, c *column, p *filter.Predicate) {
	if p.Op == filter.OneOf && len(p.Keys) <= maxPasses {
		var spans []filter.Span
		for _, key := range p.Keys {
			if code := slices.Index(c.dict.keys.Keys(), key); code >= 0 {
				spans = append(spans, filter.Span{Low: int64(code), High: int64(code)})
			}
		}
		e.spans(dst, c, spans)
		if p.Negated {
			dst.invert()
		}
		return
	}
	matches := Bitmap(e.scratch.Zeros(words(c.dict.keys.Len())))
	for code, key := range c.dict.keys.Keys() {
		if p.Op == filter.OneOf && p.MatchKey(key) || p.Op != filter.OneOf && p.MatchText(c.dict.textAt(int64(code))) {
			matches.add(code)
		}
	}
	c.data.where(dst, func(code int64) bool { return matches.Has(int(code)) })
}

func (e *evaluator) sameKey(dst Bitmap, a, b *column, negated bool) {
	left, right := e.scratch.Take(64), e.scratch.Take(64)
	for word := range dst {
		n := min(64, e.store.Len()-64*word)
		a.keys(left[:n], 64*word)
		b.keys(right[:n], 64*word)
		dst[word] = 0
		for i := range n {
			if (left[i] == right[i]) != negated {
				dst[word] |= 1 << i
			}
		}
	}
	b.nulls.removeFrom(dst)
}

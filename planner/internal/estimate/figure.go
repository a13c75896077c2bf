package estimate

import (
	"math"
	"time"

	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/joingraph"
)

const (
	// A figure that cannot be brought up to date is used as it is for recentTime, while the writes since are below
	// recentShare of it and of each of its inputs.
	recentTime  = time.Second
	recentShare = 0.002
	// A figure from samples is brought up to date until that has moved it by its standard error, or by
	// recentShare if that is more, or until driftShare of a sampled table has been written.
	driftShare = 0.02
)

// moment identifies the state of a query's tables. It holds on to none of it.
type moment struct {
	leaves   []leafMoment // by number
	position uint64
	time     time.Time
	syncs    uint64
}

type leafMoment struct {
	edition uint64
	writes  int64
	mark    keptrows.Mark
}

func (s *Session) newMoment() *moment {
	m := &moment{make([]leafMoment, 0, s.leaves), s.Position, time.Now(), s.Cache.syncs.Load()}
	for relation := range s.Known.All() {
		for _, leaf := range s.Relations[relation] {
			at := leafMoment{edition: leaf.State.Edition, writes: leaf.State.Writes}
			if store := leaf.State.Kept(); store != nil {
				at.mark = store.Mark()
			}
			m.leaves = append(m.leaves, at)
		}
	}
	return m
}

// figure is a result in the cache.
type figure struct {
	result
	// moment is what it reflects, and origin when it was last worked out in full.
	moment, origin *moment
	// moved is the sum of the corrections since then, whatever their sign.
	moved float64
	// lookedUp means that working it out again is cheaper than bringing it up to date.
	lookedUp bool
}

// subject is what a figure counts: the rows of a sub-plan or of one leaf, or the groups of a relation.
type subject struct {
	key uint64
	subplan
	leaf   *Leaf
	groups []int // slots
}

func (s *Session) subplanSubject(p subplan) subject {
	key := keymap.Combine(s.id, uint64(p.set))
	for relation := range p.set.All() {
		for _, leaf := range s.Relations[relation] {
			key = keymap.Combine(key, leaf.id)
		}
	}
	return subject{key: key, subplan: p}
}

func (s *Session) leafSubject(leaf *Leaf) subject {
	return subject{key: keymap.Combine(keymap.Combine(^s.id, uint64(leaf.number)), leaf.id), leaf: leaf}
}

func (s *Session) groupsSubject(relation int, slots []int) subject {
	of := s.subplanSubject(subplan{set: joingraph.Only(relation)})
	for _, slot := range slots {
		of.key = keymap.Combine(of.key, uint64(slot))
	}
	of.groups = slots
	return of
}

// everyLeaf reports whether all the leaves that a subject depends on pass a test.
func (s *Session) everyLeaf(of subject, test func(*Leaf) bool) bool {
	if of.leaf != nil {
		return test(of.leaf)
	}
	return !s.anyLeaf(of.set, func(l *Leaf) bool { return !test(l) })
}

func (l *Leaf) writesSince(then *moment) float64 {
	return float64(l.State.Writes - then.leaves[l.number].writes)
}

func (s *Session) remember(of subject, f figure) {
	f.moment = s.now
	if f.origin == nil {
		f.origin = s.now
	}
	s.Cache.addFigure(of.key, f, !s.remembered)
	s.remembered = true
}

// recall returns the cached figure of a subject, if it is still true, can be made so, or is recent enough.
func (s *Session) recall(of subject) (_ result, ok bool) {
	versions, _ := s.Cache.figures.get(of.key)
	for _, f := range versions {
		if s.everyLeaf(of, func(l *Leaf) bool {
			return l.State.Edition == f.moment.leaves[l.number].edition && l.writesSince(f.moment) >= 0
		}) {
			f.result, ok = s.renew(of, f)
			s.reused = s.reused || ok
			return f.result, ok
		}
	}
	return result{}, false
}

func (s *Session) renew(of subject, f figure) (_ result, ok bool) {
	if s.everyLeaf(of, func(l *Leaf) bool { return l.writesSince(f.origin) == 0 }) {
		return f.result, true
	}
	isExact := f.source == wire.Exact
	if !isExact && f.origin.syncs != s.now.syncs {
		return result{}, false
	}
	if !s.everyLeaf(of, func(l *Leaf) bool { return l.writesSince(f.moment) == 0 }) {
		if f.lookedUp {
			return result{}, false
		}
		current, ok := s.caughtUp(of, f)
		if !ok {
			return s.recent(of, f)
		}
		f = current
		s.remember(of, f)
	}
	if isExact {
		return f.result, true
	}
	return f.widen(s.writtenShare(of, f.origin)), true
}

// writtenShare returns the largest share of a sampled table's rows that has been written since a moment.
func (s *Session) writtenShare(of subject, then *moment) (share float64) {
	s.everyLeaf(of, func(l *Leaf) bool {
		if s.needsSketch(l) {
			share = max(share, l.writesSince(then)/float64(max(1, l.State.Rows)))
		}
		return true
	})
	return share
}

// caughtUp corrects a figure by what the writes since its moment have added and removed.
func (s *Session) caughtUp(of subject, f figure) (_ figure, ok bool) {
	isExact := f.source == wire.Exact
	if !f.ok() || !isExact && s.writtenShare(of, f.origin) > driftShare {
		return f, false
	}
	change, ok := s.change(of, f.moment)
	switch {
	case !ok:
		return f, false
	case change == 0:
	case isExact:
		f.rows = max(0, f.rows+change)
		f.high = f.rows / max(f.guessed, 1e-9)
		if f.guessed == 1 {
			f.low = f.rows
		}
	default:
		f.moved += math.Abs(change)
		if f.rows == 0 || f.moved > f.rows*min(max(f.relativeError, recentShare), 0.1) {
			return f, false
		}
		factor := 1 + change/f.rows
		f.rows, f.low, f.high = f.rows*factor, f.low*factor, f.high*factor
	}
	return f, true
}

// recent returns a figure that is a few writes old. One row can change a join by any amount, so it is no longer
// called exact, and the session's answer goes back to its position.
func (s *Session) recent(of subject, f figure) (_ result, ok bool) {
	if s.now.time.Sub(f.moment.time) > recentTime || f.moment.syncs != s.now.syncs {
		return result{}, false
	}
	if !f.ok() {
		return result{}, true
	}
	if !s.everyLeaf(of, func(l *Leaf) bool {
		rows := l.size.rows
		if l == of.leaf {
			rows = f.rows
		}
		return l.writesSince(f.moment) <= recentShare*min(f.rows, rows)
	}) {
		return result{}, false
	}
	s.oldest = min(s.oldest, f.moment.position)
	if f.source == wire.Exact {
		f.source, f.low, f.high = wire.Scaled, f.low/2, f.high*2
	}
	return f.widen(recentShare), true
}

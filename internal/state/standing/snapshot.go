package standing

import (
	"sync"

	"github.com/pgsketch/pgsketch/convsketch"
)

// The counters are copied once for every so many of their bytes' worth of changes, and minBacklog at least.
const (
	bytesPerChange = 256
	minBacklog     = 64
)

// backlog is the changes that have come since the counters were shared. It is only ever appended to, so a
// snapshot is the shared counters and a prefix of it.
type backlog struct {
	keys  []uint64 // one tuple after another
	signs []int8
	limit int
	// replays is nil from a change until the next snapshot.
	replays *replays
}

// replays holds the counters that readers have brought up to date, by variant.
type replays struct {
	mu        sync.Mutex
	byVariant map[int]*Sketch
}

// Snapshot returns a flushed sketch as it is now, for reading only. It counts as a write, and copies no counters.
func (s *Sketch) Snapshot() *Sketch {
	if !s.shared {
		s.shared, s.backlog = true, backlog{limit: max(minBacklog, int(s.Bytes()/bytesPerChange))}
	}
	if s.backlog.replays == nil {
		s.backlog.replays = &replays{}
	}
	return new(*s)
}

// postpone adds the tuple in s.keys to the backlog.
func (s *Sketch) postpone(delta int64) {
	b := &s.backlog
	b.keys, b.signs, b.replays = append(b.keys, s.keys...), append(b.signs, int8(delta)), nil
	if len(b.signs) >= b.limit {
		s.unshare()
	}
}

// unshare gives the sketch counters of its own.
func (s *Sketch) unshare() {
	if s.shared {
		own := s.replay(0, len(s.Variants))
		s.exact, s.rest, s.shared, s.backlog = own.exact, own.rest, false, backlog{}
	}
}

// current returns the sketch without a backlog, for reading only.
func (s *Sketch) current() *Sketch {
	if len(s.backlog.signs) == 0 {
		return s
	}
	return s.replay(0, len(s.Variants))
}

// caughtUp is current for just one variant, or with -1 for none. The snapshots of one moment share the result.
func (s *Sketch) caughtUp(variant int) *Sketch {
	r := s.backlog.replays
	if r == nil {
		return s.replay(max(variant, 0), variant+1)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byVariant == nil {
		r.byVariant = map[int]*Sketch{}
	}
	if r.byVariant[variant] == nil {
		r.byVariant[variant] = s.replay(max(variant, 0), variant+1)
	}
	return r.byVariant[variant]
}

// replay returns a copy with some of the variants, to which the backlog has been applied.
func (s *Sketch) replay(from, to int) *Sketch {
	c := New(&Spec{Filter: s.Filter, Keys: s.Keys, Variants: s.Variants[from:to]}, s.Profiles, s.width)
	c.Rows, c.Drift, c.Lost, c.frozen, c.exact = s.Rows, s.Drift, s.Lost, s.frozen, s.exact.clone()
	if s.rest != nil {
		c.rest = make([]*convsketch.Sketch, to-from)
		for i, rest := range s.rest[from:to] {
			c.rest[i] = convsketch.New(rest.Width(), rest.Attributes()...)
			_ = c.rest[i].Merge(rest) // they match
		}
	}
	for i, sign := range s.backlog.signs {
		copy(c.keys, s.backlog.keys[i*len(c.keys):])
		c.count(int64(sign))
	}
	c.Flush()
	return c
}

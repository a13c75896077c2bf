package planner

import (
	"slices"
	"sync"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/synopsis"
)

// answer is what has been worked out for one problem. It is never changed once cached.
type answer struct {
	stamp     []uint64
	estimates wire.Estimates
	wants     []demand.Want
	// next is the sub-plan to go on with, unless done.
	next int
	done bool
}

// stamp identifies the state that an answer to a problem comes from.
func stamp(problem *wire.Problem, view synopsis.View) []uint64 {
	stamp := append(make([]uint64, 0, 1+len(problem.Relations)), view.Book.Generation())
	for _, relation := range problem.Relations {
		for _, leaf := range relation.Leaves {
			_, version, _ := view.Table(leaf.OID)
			stamp = append(stamp, version)
		}
	}
	return stamp
}

// cache holds answers in two generations. When the young one is full the old one is dropped, and whatever is
// used in between moves to the young one.
type cache struct {
	mu          sync.Mutex
	young, old  map[string]*answer
	used, limit int
}

func newCache(bytes int) *cache { return &cache{young: map[string]*answer{}, limit: bytes / 2} }

func (c *cache) get(problem *wire.Problem, stamp []uint64) *answer {
	c.mu.Lock()
	defer c.mu.Unlock()
	found := c.young[string(problem.Encoded)]
	if found == nil {
		found = c.old[string(problem.Encoded)]
		if found != nil {
			c.insert(problem, found)
		}
	}
	if found == nil || !slices.Equal(found.stamp, stamp) {
		return nil
	}
	return found
}

func (c *cache) put(problem *wire.Problem, a *answer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.insert(problem, a)
}

func (c *cache) insert(problem *wire.Problem, a *answer) {
	if len(problem.Encoded) == 0 {
		return
	}
	if replaced := c.young[string(problem.Encoded)]; replaced != nil {
		c.used -= replaced.bytes(problem)
	}
	c.used += a.bytes(problem)
	if c.used > c.limit {
		c.old, c.young, c.used = c.young, map[string]*answer{}, a.bytes(problem)
	}
	c.young[string(problem.Encoded)] = a
}

// bytes is a generous guess. The wants hold compiled filters, which are about as large as the problem.
func (a *answer) bytes(problem *wire.Problem) int {
	return 256 + 3*len(problem.Encoded) + 16*len(a.stamp) + 48*len(a.estimates.Plans) + 256*len(a.wants)
}

package estimate

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pgsketch/pgsketch/internal/state/demand"
)

// keptVersions is how many versions of a figure are cached. A request may be on a snapshot that others have left.
const keptVersions = 4

const entryBytes, figureBytes, momentBytes, leafMomentBytes = 64, 96, 64, 48

// Cache holds what one request has worked out and the next can use. It is safe for concurrent use.
type Cache struct {
	graphs  generations[string, *graph]
	figures generations[uint64, []figure] // latest first
	wants   generations[uint64, []demand.Want]
	// sightings has the hashes of recent queries that the registry has not been told of.
	sightings [1024]atomic.Uint64
	syncs     atomic.Uint64
}

// NewCache returns an empty cache of about a number of bytes.
func NewCache(bytes int) *Cache {
	c := &Cache{}
	c.graphs.limit, c.figures.limit, c.wants.limit = bytes/8, bytes/4, bytes/8
	return c
}

// Synced keeps the figures so far from being used for tables that have changed, unless they follow them exactly.
func (c *Cache) Synced() { c.syncs.Add(1) }

// addFigure counts the bytes of a figure's moment, which a request's figures share, only for its first.
func (c *Cache) addFigure(key uint64, f figure, isFirst bool) {
	versions, _ := c.figures.get(key)
	at := 0
	for at < len(versions) && versions[at].moment.time.After(f.moment.time) {
		at++
	}
	versions = slices.Insert(slices.Clip(versions), at, f)
	versions = versions[:min(len(versions), keptVersions)]
	bytes := figureBytes
	if isFirst {
		bytes += momentBytes + leafMomentBytes*len(f.moment.leaves)
	}
	c.figures.put(key, versions, entryBytes+len(versions)*bytes)
}

// generations is a map of bounded size. When the young half is full the old one is dropped, and whatever is used
// in between moves to the young one. Values are never changed.
type generations[K comparable, V any] struct {
	mu          sync.RWMutex
	young, old  map[K]sized[V]
	used, limit int
}

type sized[V any] struct {
	value V
	bytes int
}

func (g *generations[K, V]) get(key K) (value V, ok bool) {
	g.mu.RLock()
	found, isYoung := g.young[key]
	if !isYoung {
		found, ok = g.old[key]
	}
	g.mu.RUnlock()
	if ok {
		g.put(key, found.value, found.bytes)
	}
	return found.value, ok || isYoung
}

func (g *generations[K, V]) put(key K, value V, bytes int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.used += bytes - g.young[key].bytes
	if g.young == nil || g.used > g.limit {
		g.old, g.young, g.used = g.young, map[K]sized[V]{}, bytes
	}
	g.young[key] = sized[V]{value, bytes}
}

// Package heavykeys finds the heavy keys of a key domain.
//
// All the columns of a domain share one Profile, made when their keys are counted. Sketches hold its
// keys exactly and samples favour them. Both stay unbiased when it is out of date: only their error grows.
package heavykeys

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/joinsketch"
)

const (
	// HeavyKeys is the most keys that a census gives a profile, and MaxKeys the most that it can be Extended to.
	HeavyKeys = 4096
	MaxKeys   = HeavyKeys + 512
	// maxCensusBytes is enough to rank HeavyKeys keys in a column with little skew.
	maxCensusBytes = 2 << 20
	censusBatch    = 1 << 15
)

// Census counts the keys of one column during a scan.
type Census struct {
	// sketch is nil until the first batch is full. Fewer keys than that are counted exactly.
	sketch *joinsketch.Sketch
	bytes  int
	seed   uint64
	rows   int64
	stride int64
	// pending keys are counted together, while the sketch is in the processor's cache.
	pending []uint64
}

// NewCensus returns an empty census of bounded size. It is to be given one row in stride, at random.
func NewCensus(bytes int, seed uint64, stride int) *Census {
	return &Census{bytes: min(bytes, maxCensusBytes), seed: seed, stride: int64(stride)}
}

// Add counts a key that is not NULL.
func (c *Census) Add(key uint64) {
	c.pending = append(c.pending, key)
	if len(c.pending) == censusBatch {
		c.flush()
	}
}

func (c *Census) flush() {
	if c.sketch == nil {
		c.sketch = joinsketch.New(c.bytes, c.seed)
	}
	for _, key := range c.pending {
		c.sketch.Add(key, c.stride)
	}
	c.rows, c.pending = c.rows+c.stride*int64(len(c.pending)), c.pending[:0]
}

// KeyCounts is what a finished census found.
type KeyCounts struct {
	// Rows is the number of rows with a key.
	Rows int64
	// Top holds the heaviest keys, heaviest first. It goes past HeavyKeys, since a key that is middling
	// in each column may be heavy in the domain.
	Top []joinsketch.Item
}

// KeyCounts ends the census.
func (c *Census) KeyCounts() KeyCounts {
	var top []joinsketch.Item
	if c.sketch != nil {
		c.flush()
		top = c.sketch.Top(2 * HeavyKeys)
	} else {
		top, c.rows = c.countPending(), c.stride*int64(len(c.pending))
	}
	for i := range top {
		// The row that made a key known stands for no others, or a unique key would seem to have stride rows.
		top[i].Count -= c.stride - 1
	}
	return KeyCounts{Rows: c.rows, Top: top}
}

func (c *Census) countPending() (top []joinsketch.Item) {
	slices.Sort(c.pending)
	for i, key := range c.pending {
		if i == 0 || key != c.pending[i-1] {
			top = append(top, joinsketch.Item{Key: key})
		}
		top[len(top)-1].Count += c.stride
	}
	return slices.Clone(sketchkit.Top(top, 2*HeavyKeys))
}

// Profile is the heavy keys of one domain. It is never changed.
type Profile struct {
	// Seed identifies the domain and seeds all its hash functions.
	Seed  uint64
	Heavy *convsketch.Heavy
	// Degrees has, for each heavy key, its rows in all the columns. They fall, but for promoted keys at the end.
	Degrees []float32
	// Floor is the degree below which a key is light. It is at least 1.
	Floor float64
	// TableRows is the size that the domain's tables had together.
	TableRows int64
}

// NewProfile combines the counts of a domain's columns.
func NewProfile(seed uint64, counts []KeyCounts, tableRows int64) *Profile {
	degrees := map[uint64]int64{}
	for _, column := range counts {
		for _, item := range column.Top {
			degrees[item.Key] += max(1, item.Count)
		}
	}
	keys := slices.SortedFunc(maps.Keys(degrees), func(a, b uint64) int {
		return cmp.Or(cmp.Compare(degrees[b], degrees[a]), cmp.Compare(a, b))
	})
	keys = keys[:min(len(keys), HeavyKeys)]
	p := &Profile{Seed: seed, Heavy: convsketch.NewHeavy(keys), Floor: 1, TableRows: tableRows}
	for _, key := range keys {
		p.Degrees = append(p.Degrees, float32(degrees[key]))
		p.Floor = float64(degrees[key])
	}
	return p
}

// Extended returns the profile with some light keys promoted, or nil if it has no room for them.
func (p *Profile) Extended(promoted []joinsketch.Item) *Profile {
	if len(p.Degrees)+len(promoted) > MaxKeys {
		return nil
	}
	extended, keys := *p, slices.Clip(p.Heavy.Keys())
	extended.Degrees = slices.Clip(p.Degrees)
	for _, item := range promoted {
		keys, extended.Degrees = append(keys, item.Key), append(extended.Degrees, float32(item.Count))
		extended.TableRows += item.Count
	}
	extended.Heavy = convsketch.NewHeavy(keys)
	return &extended
}

// Ratio returns the degree of the heavy key at a position, as a multiple of Floor.
func (p *Profile) Ratio(position uint32) float64 { return float64(p.Degrees[position]) / p.Floor }

// RatioOf is Ratio for any key. It is 1 for a light one.
func (p *Profile) RatioOf(key uint64) float64 {
	if position, heavy := p.Heavy.Find(key); heavy {
		return p.Ratio(position)
	}
	return 1
}

// Bytes returns about the memory held.
func (p *Profile) Bytes() int64 { return int64(20 * len(p.Degrees)) }

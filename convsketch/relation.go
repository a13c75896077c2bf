package convsketch

import "github.com/pgsketch/pgsketch/internal/base/keymap"

// Heavy is the set of a domain's keys that have a counter of their own, which no other key can hit.
// The nil Heavy is empty.
type Heavy struct{ keys keymap.Map }

// NewHeavy returns the set of some keys.
func NewHeavy(keys []uint64) *Heavy { return &Heavy{keys: *keymap.Of(keys)} }

// Keys returns the distinct keys in the order given.
func (h *Heavy) Keys() []uint64 {
	if h == nil {
		return nil
	}
	return h.keys.Keys()
}

// Find returns the position of a key in Keys.
func (h *Heavy) Find(key uint64) (position uint32, ok bool) {
	if h == nil {
		return 0, false
	}
	return h.keys.Find(key)
}

// Tuples are rows of a relation that are given exactly.
type Tuples struct {
	// Keys has one column for each of the relation's Roles.
	Keys [][]uint64
	// Weights has the number of rows that each tuple stands for.
	Weights []float64
	// Odds, if not nil, has the probability with which each tuple was sampled. It widens the interval.
	Odds []float64
}

// Relation is one input of a join: the sum of its Exact and Rest parts.
type Relation struct {
	Exact []Tuples
	// Rest holds sketches with the attributes of the relation's Roles, in any order. They must count no
	// row that has a heavy key.
	Rest []*Sketch
}

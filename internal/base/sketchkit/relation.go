package sketchkit

import (
	"errors"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/mix"
	"github.com/pgsketch/pgsketch/sketch"
)

var errTree = errors.New("sketch: the relations do not form a tree: give each edge to exactly two, and leave no cycle or island")

// Relation is the state of a multi-join baseline: rows of counters, and hash functions for each of the
// relation's join edges.
type Relation struct {
	Depth, Width int
	Edges        []int
	Counters     []int64
	seed         uint64
	edgeSeeds    []uint64 // by row, then edge
}

// NewRelation returns a relation without counters. With no edges given, it has edge 0.
func NewRelation(pkg string, depth, width int, seed uint64, edges []int) Relation {
	CheckShape(pkg, depth, width)
	r := Relation{Depth: depth, Width: width, Edges: slices.Clone(edges), seed: seed}
	if len(edges) == 0 {
		r.Edges = []int{0}
	}
	for row := range depth {
		for _, edge := range r.Edges {
			r.edgeSeeds = append(r.edgeSeeds, Seed(Seed(seed, row), edge))
		}
	}
	return r
}

// Hash returns a row's hash of a key of the relation's i-th edge.
func (r *Relation) Hash(row, i int, key uint64) uint64 {
	return mix.Bits(key ^ r.edgeSeeds[row*len(r.Edges)+i])
}

// Row returns one row of counters.
func (r *Relation) Row(row int) []int64 {
	n := len(r.Counters) / r.Depth
	return r.Counters[row*n:][:n]
}

func (r *Relation) joinable(other *Relation) bool {
	return r.Depth == other.Depth && r.Width == other.Width && r.seed == other.seed
}

// Merge adds other's counters.
func (r *Relation) Merge(other *Relation) error {
	if !r.joinable(other) || !slices.Equal(r.Edges, other.Edges) {
		return sketch.ErrMismatch
	}
	for i, counter := range other.Counters {
		r.Counters[i] += counter
	}
	return nil
}

// Equal compares parameters and counters.
func (r *Relation) Equal(other *Relation) bool {
	return r.joinable(other) && slices.Equal(r.Edges, other.Edges) && slices.Equal(r.Counters, other.Counters)
}

// CheckJoin checks that relations have one size and seed, and that their edges make them a tree.
func CheckJoin(relations []*Relation) error {
	component := make([]int, len(relations))
	ends := map[int][]int{}
	for i, r := range relations {
		if !r.joinable(relations[0]) {
			return sketch.ErrMismatch
		}
		component[i] = i
		for _, edge := range r.Edges {
			ends[edge] = append(ends[edge], i)
		}
	}
	if len(ends) != len(relations)-1 {
		return errTree
	}
	for _, pair := range ends {
		if len(pair) != 2 || component[pair[0]] == component[pair[1]] {
			return errTree
		}
		from, to := component[pair[0]], component[pair[1]]
		for i := range component {
			if component[i] == from {
				component[i] = to
			}
		}
	}
	return nil
}

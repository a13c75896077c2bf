// Package sketch names what the sketch packages have in common.
//
// A sketch summarizes a stream of updates, each a uint64 key and an int64 weight. A key's frequency
// is the sum of its weights, so a negative weight deletes. Hash a longer key to 64 bits first.
//
// Every sketch takes a seed, and the same seed and updates give the same answers on any machine. Two
// sketches can be joined or merged only if they were made with the same arguments. Methods that only
// read may run concurrently with one another, but not with one that writes.
package sketch

import "errors"

var (
	// ErrMismatch reports two sketches that were not made with the same size and seed.
	ErrMismatch = errors.New("sketch: sizes or seeds differ: create both sketches with the same arguments")
	// ErrEncoding reports bytes that are damaged, or of another kind or version of sketch.
	ErrEncoding = errors.New("sketch: invalid encoding")
)

// Item is a key with its estimated count.
type Item struct {
	Key   uint64
	Count int64
}

// Stream is any sketch of one stream.
type Stream interface {
	// Add adds weight to the key's frequency.
	Add(key uint64, weight int64)
	// Bytes returns the memory in use.
	Bytes() int
}

// Counter estimates single frequencies.
type Counter interface {
	Stream
	Estimate(key uint64) float64
}

// Ranker finds the most frequent keys.
type Ranker interface {
	Counter
	// Top returns at most k keys of positive frequency, heaviest first.
	Top(k int) []Item
}

// Joiner estimates the inner product of two streams' frequencies, which is the size of their
// equi-join. S is the implementing type.
type Joiner[S any] interface {
	Stream
	InnerProduct(other S) (float64, error)
}

// Linear is a sketch that depends on the frequencies alone, whatever updates led to them. The merge
// of two shards' sketches therefore equals the sketch of the whole. S is the implementing type.
type Linear[S any] interface {
	Stream
	// Merge adds other's stream. After an error the receiver is unchanged.
	Merge(other S) error
	Equal(other S) bool
}

package sketchkit

import (
	"encoding/binary"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/mix"
)

// The largest table.
const (
	MaxDepth = 64
	MaxWidth = 1 << 30
)

// Table is a count sketch: in each row a key adds its weight, with a random sign, to one counter.
type Table struct {
	seed     uint64
	rowSeeds []uint64
	width    int
	counters Counters
}

// CheckShape panics, in the name of a package, unless a table can have this depth and width.
func CheckShape(pkg string, depth, width int) {
	if depth < 1 || depth > MaxDepth || width < 1 || width > MaxWidth {
		panic(pkg + ": depth must be from 1 to 64 and width from 1 to 2^30")
	}
}

// NewTable returns an empty table.
func NewTable(depth, width int, seed uint64) *Table {
	return &Table{seed, Seeds(seed, depth), width, NewCounters(depth * width)}
}

// Width returns the number of counters in a row.
func (t *Table) Width() int { return t.width }

// Bytes returns the memory of the counters.
func (t *Table) Bytes() int { return t.counters.Bytes() }

// Add adds weight to the key's frequency.
func (t *Table) Add(key uint64, weight int64) {
	for row, seed := range t.rowSeeds {
		h := mix.Bits(key ^ seed)
		t.counters.Add(row*t.width+Bin(h, t.width), Sign(h)*weight)
	}
}

// InRow returns one row's estimate of the key's frequency.
func (t *Table) InRow(row int, key uint64) int64 {
	h := mix.Bits(key ^ t.rowSeeds[row])
	return Sign(h) * t.counters.At(row*t.width+Bin(h, t.width))
}

// Estimate returns the median of the rows' estimates. Their noise is symmetric, so it is unbiased.
func (t *Table) Estimate(key uint64) float64 {
	var few [8]int64
	estimates := few[:0]
	for row := range t.rowSeeds {
		estimates = append(estimates, t.InRow(row, key))
	}
	return Median(estimates)
}

// Matches reports whether both tables send each key to the same counters.
func (t *Table) Matches(other *Table) bool {
	return t.width == other.width && slices.Equal(t.rowSeeds, other.rowSeeds)
}

// Dots returns each row's unbiased estimate of the inner product with a matching table.
func (t *Table) Dots(other *Table) []float64 { return t.counters.Dots(&other.counters, t.width) }

// Merge adds a matching table.
func (t *Table) Merge(other *Table) { t.counters.Merge(&other.counters) }

// Equal reports whether the tables match and hold the same values.
func (t *Table) Equal(other *Table) bool {
	return t.Matches(other) && t.counters.Equal(&other.counters)
}

// Clone returns a copy.
func (t *Table) Clone() *Table { return &Table{t.seed, t.rowSeeds, t.width, t.counters.Clone()} }

// Folded returns the table that the same stream gives at a width that divides this one's.
func (t *Table) Folded(width int) *Table {
	if width == t.width {
		return t
	}
	folded := NewTable(len(t.rowSeeds), width, t.seed)
	factor := t.width / width
	for i := range t.counters.Len() {
		folded.counters.Add(i/factor, t.counters.At(i))
	}
	return folded
}

// Append encodes the table: seed, depth, width, counters.
func (t *Table) Append(b []byte) []byte {
	b = binary.AppendUvarint(b, t.seed)
	b = binary.AppendUvarint(b, uint64(len(t.rowSeeds)))
	b = binary.AppendUvarint(b, uint64(t.width))
	return t.counters.Append(b)
}

// ReadTable decodes a table.
func ReadTable(r *Reader) *Table {
	seed, depth, width := r.Uint(), r.Between(1, MaxDepth), r.Between(1, MaxWidth)
	return &Table{seed, Seeds(seed, depth), width, ReadCounters(r, depth*width)}
}

// Depth returns the number of rows.
func (t *Table) Depth() int { return len(t.rowSeeds) }

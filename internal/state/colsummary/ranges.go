package colsummary

import (
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/countmin"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
)

// These sizes are part of the encoding: a change needs a new version.
const (
	exactRangeBytes = 160 << 10
	rangeWidth      = 1024
)

// ranges counts rows by position: a uint64 that sorts as the values do.
type ranges struct {
	seed    uint64
	pending batch

	exact    tally
	sketched *countmin.Ranges // once set, it takes the place of exact
	// The extremes ever added. They keep the sketch's answers among the values that the type allows.
	least, greatest uint64
}

func newRanges(seed uint64) *ranges { return &ranges{seed: seed, least: math.MaxUint64} }

// position places a Numeric by its nearest float64.
func position(t catalog.Type, v catalog.Value) uint64 {
	if t == catalog.Numeric {
		v, _, _ = catalog.Convert(v, t, catalog.Float8)
	}
	return uint64(v.Num) ^ 1<<63
}

// valueAt returns the greatest value of a type that is not above a position.
func valueAt(t catalog.Type, position uint64) catalog.Value {
	v := catalog.Value{Num: int64(position ^ 1<<63)}
	switch t {
	case catalog.Numeric, catalog.Float4:
		v, _, _ = catalog.Convert(v, catalog.Float8, t)
	case catalog.Date:
		if day, _, ok := catalog.Convert(v, catalog.Timestamp, t); ok {
			v = day
		}
	}
	return v
}

func (r *ranges) add(position uint64, delta int64) {
	if r.pending.add(position, delta, r.exact.keys) {
		r.flush()
	}
}

func (r *ranges) flush() {
	updates := r.pending.take()
	if len(updates) == 0 {
		return
	}
	r.least, r.greatest = min(r.least, updates[0].Key), max(r.greatest, updates[len(updates)-1].Key)
	if r.sketched != nil {
		r.sketched.AddAll(updates)
	} else if r.exact.apply(updates); r.exact.bytes > exactRangeBytes {
		r.toSketch()
	}
}

func (r *ranges) toSketch() {
	r.sketched = r.asSketch()
	r.exact = tally{}
}

func (r *ranges) asSketch() *countmin.Ranges {
	if r.sketched != nil {
		return r.sketched
	}
	sketched := countmin.NewRanges(rangeWidth, r.seed)
	sketched.AddAll(r.exact.items())
	return sketched
}

// count returns the rows from low to high, and whether that is exact.
func (r *ranges) count(low, high uint64) (rows float64, exact bool) {
	switch {
	case low > high || high < r.least || low > r.greatest:
		return 0, true
	case r.sketched == nil && low == 0:
		return float64(r.exact.rank(high)), true
	case r.sketched == nil:
		return float64(r.exact.rank(high) - r.exact.rank(low-1)), true
	}
	if low <= r.least {
		low = 0
	}
	if high >= r.greatest {
		high = math.MaxUint64
	}
	return r.sketched.Count(low, high), low == 0 && high == math.MaxUint64
}

func (r *ranges) bytes() int {
	if r.sketched != nil {
		return r.sketched.Bytes()
	}
	return r.exact.bytes
}

func (r *ranges) equal(other *ranges) bool {
	if r.sketched == nil && other.sketched == nil {
		return slices.Equal(r.exact.items(), other.exact.items())
	}
	return r.asSketch().Equal(other.asSketch())
}

func (r *ranges) append(b []byte) []byte {
	b = sketchkit.AppendBool(sketchkit.AppendUints(b, r.least, r.greatest), r.sketched != nil)
	if r.sketched != nil {
		return sketchkit.AppendNested(b, r.sketched)
	}
	return r.exact.append(b)
}

func (r *ranges) read(in *sketchkit.Reader) {
	r.least, r.greatest = in.Uint(), in.Uint()
	if in.Bool() {
		r.sketched = new(countmin.Ranges)
		in.Nested(r.sketched)
	} else {
		r.exact.read(in)
	}
}

// Quantile returns the least value at or below which lies a fraction of the rows that are not NULL, as
// percentile_disc does, or NULL if there are none. Past the exact counts, the value need not occur. ok is
// false unless all summaries have Ranges and the fraction is from 0 to 1.
func Quantile(summaries []*Summary, fraction float64) (value catalog.Value, ok bool) {
	if !ready(summaries, hasRanges) || !(fraction >= 0 && fraction <= 1) {
		return catalog.Value{}, false
	}
	total := valueCount(summaries)
	if total == 0 {
		return catalog.Value{Presence: catalog.Null}, true
	}
	return valueAt(summaries[0].typ, sketchkit.Quantile(fraction, total, func(position uint64) (rank float64) {
		for _, s := range summaries {
			rows, _ := s.ranges.count(0, position)
			rank += rows
		}
		return rank
	})), true
}

// RangeCount returns the number of rows from low to high, both included, and its standard error. A bound
// that is not Present is open. ok is false unless each summary has Ranges or, where the bounds are
// equal, Frequencies.
func RangeCount(summaries []*Summary, low, high catalog.Value) (rows, standardError float64, ok bool) {
	single := low.Presence == catalog.Present && high.Presence == catalog.Present &&
		low.Num == high.Num && slices.Equal(low.Bytes, high.Bytes)
	if !ready(summaries, func(s *Summary) bool { return hasRanges(s) || single && hasFrequencies(s) }) {
		return 0, 0, false
	}
	// Leaves share their hash functions, so their errors may add up.
	for _, s := range summaries {
		if f := s.frequencies; single && f != nil {
			item := []sketch.Item{{Key: s.typ.Key(low)}}
			f.addCounts(item)
			rows += float64(max(0, item[0].Count))
			if f.skimmed != nil {
				standardError += f.skimmed.Noise()
			}
			continue
		}
		from, to := uint64(0), uint64(math.MaxUint64)
		if low.Presence == catalog.Present {
			from = position(s.typ, low)
		}
		if high.Presence == catalog.Present {
			to = position(s.typ, high)
		}
		count, exact := s.ranges.count(from, to)
		rows += max(0, count)
		if !exact {
			standardError += float64(max(s.rows, 0)) / rangeWidth / 2
		}
	}
	return rows, standardError, true
}

// Package colsummary answers questions about one column from bounded state: its heaviest values, how
// many are distinct, its quantiles and range counts, and how many of its rows another column matches.
//
// A Summary covers one leaf table, and the questions take one for each partition. Counts are exact for
// as long as they take less room than their sketches would. After that they are replayed into linear
// sketches, which come out as if they had seen every row.
package colsummary

import (
	"encoding/binary"
	"math"
	"sync"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
)

const summaryBytes = 512 // a Summary and its parts while empty

var format = sketchkit.Format{Name: "COLS", Version: 1}

// Options says which parts a Summary has.
type Options struct {
	// Frequencies serves Top, Partners, Distinct and Matched.
	Frequencies bool
	// Ranges serves Quantile and RangeCount. It is ignored unless the type is a number, date or time.
	Ranges bool
	// Activity serves Changed and Staying.
	Activity bool
	// Seed must be the same for all summaries that one question takes.
	Seed uint64
}

// Summary describes one column of one leaf table. Add, Touch and UnmarshalBinary need exclusive access.
// Everything else may run concurrently.
type Summary struct {
	typ         catalog.Type
	seed        uint64
	rows, nulls int64 // rows leaves the NULLs out

	// settling lets the first of several readers apply the buffered updates.
	settling    sync.Mutex
	frequencies *frequencies
	ranges      *ranges
	activity    *activity
}

// New returns the summary of an empty column.
func New(t catalog.Type, options Options) *Summary {
	s := &Summary{typ: t, seed: options.Seed}
	if options.Frequencies {
		s.frequencies = newFrequencies(t, options.Seed)
	}
	if options.Ranges && (t == catalog.Numeric || !t.HasBytes()) {
		s.ranges = newRanges(options.Seed)
	}
	if options.Activity {
		s.activity = &activity{seed: options.Seed}
	}
	return s
}

// Options returns the parts that the summary has, and its seed.
func (s *Summary) Options() Options {
	return Options{s.frequencies != nil, s.ranges != nil, s.activity != nil, s.seed}
}

// Add counts delta more rows that hold v, and keeps no reference to it. partner is the key of the row's
// other join column, or of the row. An unknown value is ignored.
func (s *Summary) Add(v catalog.Value, partner uint64, delta int64) {
	if v.Presence != catalog.Present {
		if v.Presence == catalog.Null {
			s.nulls += delta
		}
		return
	}
	s.rows += delta
	if s.frequencies != nil {
		s.frequencies.add(v, partner, delta)
	}
	if s.ranges != nil {
		s.ranges.add(position(s.typ, v), delta)
	}
}

// Touch notes a write, at the given time, that changed the number of rows holding v by delta. That is 0
// for an update that left v alone. Touch does not count the rows: Add does.
func (s *Summary) Touch(v catalog.Value, delta int64, now time.Time) {
	if s.activity != nil && v.Presence == catalog.Present {
		s.activity.touch(s.typ, v, delta, now)
	}
}

// settle applies the buffered updates and frees the buffers. Nothing changes from then until the next Add.
func (s *Summary) settle() {
	s.settling.Lock()
	defer s.settling.Unlock()
	if s.frequencies != nil {
		s.frequencies.flush()
		s.frequencies.pending.release()
		s.frequencies.names.release()
	}
	if s.ranges != nil {
		s.ranges.flush()
		s.ranges.pending.release()
	}
}

// Bytes returns the memory in use, after applying and freeing the buffers. Those take up to about 1 MiB
// during a run of Adds and make it much faster, so a scan should call Bytes only now and then.
func (s *Summary) Bytes() int {
	s.settle()
	bytes := summaryBytes
	if s.frequencies != nil {
		bytes += s.frequencies.bytes()
	}
	if s.ranges != nil {
		bytes += s.ranges.bytes()
	}
	if s.activity != nil {
		bytes += s.activity.bytes()
	}
	return bytes
}

// Equal reports whether both summaries describe the same rows. It leaves out what depends on history:
// partners, activity, and the values kept for hashed keys.
func (s *Summary) Equal(other *Summary) bool {
	if s.typ != other.typ || s.Options() != other.Options() || s.rows != other.rows || s.nulls != other.nulls {
		return false
	}
	s.settle()
	other.settle()
	return (s.frequencies == nil || s.frequencies.equal(other.frequencies)) &&
		(s.ranges == nil || s.ranges.equal(other.ranges))
}

// AppendBinary appends the summary's versioned encoding. It never fails.
func (s *Summary) AppendBinary(b []byte) ([]byte, error) {
	s.settle()
	options := s.Options()
	b = sketchkit.AppendUints(format.Append(b), uint64(s.typ), s.seed)
	for _, has := range []bool{options.Frequencies, options.Ranges, options.Activity} {
		b = sketchkit.AppendBool(b, has)
	}
	b = binary.AppendVarint(binary.AppendVarint(b, s.rows), s.nulls)
	if options.Frequencies {
		b = s.frequencies.append(b)
	}
	if options.Ranges {
		b = s.ranges.append(b)
	}
	if options.Activity {
		b = s.activity.append(b)
	}
	return b, nil
}

// UnmarshalBinary replaces the summary, which may be the zero one, with an encoded one. After an error
// it is unchanged.
func (s *Summary) UnmarshalBinary(data []byte) error {
	r := format.Open(data)
	read := New(catalog.Type(r.Between(0, math.MaxUint8)),
		Options{Seed: r.Uint(), Frequencies: r.Bool(), Ranges: r.Bool(), Activity: r.Bool()})
	read.rows, read.nulls = r.Int(), r.Int()
	if read.frequencies != nil {
		read.frequencies.read(r)
	}
	if read.ranges != nil {
		read.ranges.read(r)
	}
	if read.activity != nil {
		read.activity.read(r)
	}
	if err := r.Close(); err != nil {
		return err
	}
	s.typ, s.seed, s.rows, s.nulls = read.typ, read.seed, read.rows, read.nulls
	s.frequencies, s.ranges, s.activity = read.frequencies, read.ranges, read.activity
	return nil
}

// ready settles the summaries and reports whether they are of one type and seed, and all have a part.
func ready(summaries []*Summary, has func(*Summary) bool) bool {
	for _, s := range summaries {
		if s == nil || !has(s) || s.typ != summaries[0].typ || s.seed != summaries[0].seed {
			return false
		}
		s.settle()
	}
	return true
}

func hasFrequencies(s *Summary) bool { return s.frequencies != nil }
func hasRanges(s *Summary) bool      { return s.ranges != nil }
func hasActivity(s *Summary) bool    { return s.activity != nil }

// NullCount returns the number of rows in which the column is NULL.
func NullCount(summaries []*Summary) int64 {
	var nulls int64
	for _, s := range summaries {
		nulls += s.nulls
	}
	return nulls
}

// valueCount returns the number of rows in which the column is not NULL.
func valueCount(summaries []*Summary) int64 {
	var rows int64
	for _, s := range summaries {
		rows += s.rows
	}
	return max(rows, 0)
}

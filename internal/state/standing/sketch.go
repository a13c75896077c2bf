package standing

import (
	"bytes"
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

const (
	// MinWidth is the narrowest that a sketch gets.
	MinWidth = 256
	// A sketch holds every tuple exactly until it has more than its width over this.
	sparseDivisor = 8
	// It thins its exact tuples when they pass this many for each counter of a row.
	tuplesPerCounter = 2
	thinningStep     = 0.7
	batchLen         = 256
)

// Sketch follows the rows of a table that match a filter. Those with a heavy key are counted exactly, by key
// tuple, and the rest go to one convolution sketch for each variant. Reads may run concurrently, after
// Flush; writes may not. Reads of a Snapshot may run beside writes.
type Sketch struct {
	*Spec
	// Profiles has that of each key.
	Profiles []*heavykeys.Profile
	// Rows counts the rows that match, also those with a NULL key.
	Rows int64
	// Drift counts the changes that it could not follow for want of the old row, and Lost the deletes
	// among them.
	Drift, Lost int64

	columns []int
	text    []int // the columns of which a hash is not enough
	width   int
	exact   *tuples
	rest    []*convsketch.Sketch // by variant; nil while every tuple is exact
	frozen  bool                 // a twin keeps the form of its original

	keys              []uint64
	inserted, deleted [][]uint64 // waiting for rest, by key

	// While snapshots share exact and rest, changes to them wait in backlog.
	shared  bool
	backlog backlog
}

// New returns an empty sketch.
func New(spec *Spec, profiles []*heavykeys.Profile, width int) *Sketch {
	n := len(spec.Keys)
	return &Sketch{
		Spec: spec, Profiles: profiles, columns: slices.Compact(slices.Sorted(slices.Values(spec.Columns()))),
		text: spec.Filter.TextColumns(), width: width, exact: newTuples(profiles, math.Inf(1)),
		keys: make([]uint64, n), inserted: make([][]uint64, n), deleted: make([][]uint64, n),
	}
}

// Width returns the number of counters in a row.
func (s *Sketch) Width() int { return s.width }

// Knows reports whether a row has every value that the sketch reads.
func (s *Sketch) Knows(row catalog.Row) bool {
	return !slices.ContainsFunc(s.columns, func(column int) bool { return row[column].Presence == catalog.Unknown }) &&
		!slices.ContainsFunc(s.text, func(column int) bool { return freetext.IsHashed(row[column]) })
}

// Add counts a row that the sketch Knows, with a delta of 1 or -1.
func (s *Sketch) Add(table *catalog.Table, row catalog.Row, delta int64) {
	if !s.Filter.Match(table, row) {
		return
	}
	s.Rows += delta
	for i, columns := range s.Keys {
		var ok bool
		s.keys[i], ok = keptrows.RowKey(table, row, columns)
		if !ok {
			return
		}
	}
	switch {
	case len(s.keys) == 0:
	case s.shared:
		s.postpone(delta)
	default:
		s.count(delta)
	}
}

// Same reports whether the sketch cannot tell two rows apart, so that an update changes nothing in it.
func (s *Sketch) Same(a, b catalog.Row) bool {
	return !slices.ContainsFunc(s.columns, func(i int) bool {
		return a[i].Presence != b[i].Presence || a[i].Num != b[i].Num || !bytes.Equal(a[i].Bytes, b[i].Bytes)
	})
}

// count adds the tuple in s.keys.
func (s *Sketch) count(delta int64) {
	switch {
	case s.rest == nil || s.hasHeavy(s.keys):
		s.exact.add(s.keys, delta)
		s.adapt()
	case delta > 0:
		s.queue(s.inserted, 1)
	default:
		s.queue(s.deleted, -1)
	}
}

func (s *Sketch) hasHeavy(keys []uint64) bool {
	for i, key := range keys {
		if _, heavy := s.Profiles[i].Heavy.Find(key); heavy {
			return true
		}
	}
	return false
}

func (s *Sketch) queue(batch [][]uint64, delta int32) {
	for i, key := range s.keys {
		batch[i] = append(batch[i], key)
	}
	if len(batch[0]) == batchLen {
		s.flush(batch, delta)
	}
}

func (s *Sketch) flush(batch [][]uint64, delta int32) {
	if len(batch) == 0 || len(batch[0]) == 0 {
		return
	}
	for _, rest := range s.rest {
		rest.AddBatch(batch, delta)
	}
	for i := range batch {
		batch[i] = batch[i][:0]
	}
}

// Flush makes all that was added readable.
func (s *Sketch) Flush() {
	s.flush(s.inserted, 1)
	s.flush(s.deleted, -1)
}

// adapt keeps the exact part within its bounds.
func (s *Sketch) adapt() {
	if s.exact.empty > s.exact.len()+batchLen {
		s.exact = s.exact.at(s.exact.rate)
	}
	if s.frozen {
		return
	}
	if s.rest == nil && s.exact.len() > s.width/sparseDivisor {
		s.spill()
	}
	if limit := max(tuplesPerCounter*s.width, heavykeys.MaxKeys); s.exact.len() > limit {
		s.exact = s.exact.at(s.exact.rateFor(int(thinningStep * float64(limit))))
	}
}

// spill moves the tuples without a heavy key into counters.
func (s *Sketch) spill() {
	s.rest = make([]*convsketch.Sketch, len(s.Variants))
	for i, variant := range s.Variants {
		s.rest[i] = convsketch.New(s.width, variant...)
	}
	all := s.exact
	s.exact = newTuples(s.Profiles, all.rate)
	for keys, count := range all.each {
		if s.hasHeavy(keys) {
			s.exact.add(keys, count)
			continue
		}
		for _, rest := range s.rest {
			rest.Add(keys, int32(count))
		}
	}
}

// Halve narrows the sketch to half its width.
func (s *Sketch) Halve() {
	s.unshare()
	s.Flush()
	s.width /= 2
	for _, rest := range s.rest {
		rest.Halve()
	}
	s.adapt()
}

// Read returns the sketch's parts for one variant. rest is nil while every tuple is exact, and then any
// variant will do. ok is false if the variant is not kept.
func (s *Sketch) Read(variant Variant) (exact convsketch.Tuples, rest *convsketch.Sketch, ok bool) {
	i := s.variant(variant)
	if len(s.backlog.signs) > 0 {
		s, i = s.caughtUp(i), min(i, 0)
	}
	if s.rest == nil {
		return s.exact.Tuples, nil, true
	}
	if i >= 0 {
		return s.exact.Tuples, s.rest[i], true
	}
	return convsketch.Tuples{}, nil, false
}

// Twin returns an empty sketch that will not change its form by itself, to be filled and given to Equal.
func (s *Sketch) Twin() *Sketch {
	twin := New(s.Spec, s.Profiles, s.width)
	twin.frozen = true
	s.current().conform(twin)
	return twin
}

func (s *Sketch) conform(twin *Sketch) {
	for twin.width > s.width {
		twin.Halve()
	}
	if s.rest != nil && twin.rest == nil {
		twin.spill()
	}
	twin.exact = twin.exact.at(s.exact.rate)
}

// Equal reports whether a Twin agrees with s counter for counter, once shrunk as far as s has been.
func (s *Sketch) Equal(twin *Sketch) bool {
	s = s.current()
	s.conform(twin)
	return s.Rows == twin.Rows && s.exact.equal(twin.exact) && slices.EqualFunc(s.rest, twin.rest, (*convsketch.Sketch).Equal)
}

// Truncate forgets every row, and keeps the form.
func (s *Sketch) Truncate() {
	frozen := s.frozen
	*s = *s.Twin()
	s.frozen = frozen
}

// Bytes returns the memory held.
func (s *Sketch) Bytes() int64 {
	total := s.exact.bytes() + int64(8*cap(s.backlog.keys)+cap(s.backlog.signs))
	for _, rest := range s.rest {
		total += int64(rest.Bytes())
	}
	return total
}

// Cost returns about the most memory that a sketch of a table of some rows takes.
func (s *Spec) Cost(width int, tableRows float64) int64 {
	if len(s.Keys) == 0 {
		return 0
	}
	tupleBytes := float64(32 + 8*len(s.Keys))
	if tableRows <= float64(width/sparseDivisor) {
		return int64(tableRows * tupleBytes)
	}
	exact := float64(heavykeys.HeavyKeys)
	if len(s.Keys) > 1 {
		exact = float64(tuplesPerCounter * width)
	}
	return int64(min(exact, tableRows)*tupleBytes) + int64(len(s.Variants)*convsketch.Depth*width*4)
}

// Package tablestate holds all that is maintained for one table, and applies row changes to it.
package tablestate

import (
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/sample"
	"github.com/pgsketch/pgsketch/internal/state/standing"
)

const (
	// MaxSample bounds a sample whatever the row cap: past it, planning slows and estimates hardly improve.
	MaxSample = 1 << 19
	// minThinned is the rows, and the width, that Thin leaves alone.
	minThinned = 1024
	// maxKeySamples is how many join keys a sample is shared among.
	maxKeySamples = 8
	// A table is rebuilt once this share of its rows has drifted. With no kept rows it is rebuilt sooner, from
	// minTopDrift on, if its most frequent keys could be gone.
	rebuildDrift = 0.02
	minTopDrift  = 0.00005
	tinyRows     = 10_000
	// MaxDrift is the share of drifted rows past which a sketch is not served.
	MaxDrift = 0.25
)

// Table is the state of one table. Reads may run concurrently, after Flush; writes may not. Reads of a
// Snapshot may run beside writes.
type Table struct {
	Shape *catalog.Table
	// Rows is exact, whatever is kept.
	Rows int64
	// Cap is the most rows that are kept whole. With 0, none are kept.
	Cap int
	// At most one of Whole and Sample is set.
	Whole  *keptrows.Store
	Sample *sample.Sample

	Keys     []Key
	Sketches map[string]*standing.Sketch // by ID
	// Summaries and Activity are by column, and nil for most. They are read under HoldSummaries.
	Summaries, Activity []*colsummary.Summary
	// Drift counts the changes that some sketch or summary could not follow, and SummaryDrift those that a
	// summary could not.
	Drift, SummaryDrift int64
	// NoSummaries means that its summaries, and NoSketches that its sketches, were given up for want of memory.
	NoSummaries, NoSketches bool
	// Writes counts the row changes applied. Edition is replaced when anything else changes, and is never reused.
	Writes  int64
	Edition uint64

	seed      uint64
	digest    uint64 // the sum of the rows' hashed identities
	builtRows int64
	// topRows is how much drift could hide the loss of a key's most frequent value. 0 means that none could.
	topRows int64
	// outgrown means that it has been cut down to a sample that is not coordinated, or thinned.
	outgrown bool
	sketches []*standing.Sketch
	identity []int
	added    []addedColumn
	// hashed lists the columns of free text that keep only hashes.
	hashed []int
	// removed means that rows have been deleted or replaced since the last Purge.
	removed  bool
	old, new catalog.Row
	loading  loading
	// part is the rows that a twin keeps.
	part keptrows.Part
	// queue is nil until there is a snapshot. unqueued has the updates of summaries since the last Flush.
	queue    *summaryQueue
	unqueued summaryUpdates
}

// Key is a join key that the table has been built for.
type Key struct {
	Columns []int
	*heavykeys.Watch
}

// CountedKey is a join key with what a scan found.
type CountedKey struct {
	Columns   []int
	Profile   *heavykeys.Profile
	KeyCounts heavykeys.KeyCounts
}

// Design says what to maintain.
type Design struct {
	Cap int
	// Rows is how many are expected. With more than Cap, a sample is kept from the start.
	Rows float64
	// Keys has every key that Specs name.
	Keys  []CountedKey
	Specs []*standing.Spec
	Width int
	// NoSummaries leaves out the column summaries.
	NoSummaries bool
	// Pinned lists the columns that keys and sketches read or will read.
	Pinned []int
	Seed   uint64
	// FitsInMemory means that the expected rows are sure to fit, and Urgent that a scan may use every processor.
	FitsInMemory, Urgent bool
}

func empty(shape *catalog.Table, seed uint64) *Table {
	n := len(shape.Columns)
	t := &Table{
		Shape: shape, Sketches: map[string]*standing.Sketch{}, seed: seed, identity: shape.Key, Edition: editions.Add(1),
		Summaries: make([]*colsummary.Summary, n), Activity: make([]*colsummary.Summary, n),
	}
	if len(shape.Key) == 0 {
		t.identity = supported(shape)
	}
	return t
}

func supported(shape *catalog.Table) (columns []int) {
	for i, column := range shape.Columns {
		if column.Type != catalog.Unsupported {
			columns = append(columns, i)
		}
	}
	return columns
}

// New returns the state of an empty table.
func New(shape *catalog.Table, design Design) *Table {
	t := empty(shape, design.Seed)
	switch t.Cap = design.Cap; {
	case t.Cap == 0:
	case design.Rows <= float64(t.Cap):
		t.Whole = keptrows.New(shape, design.Pinned)
		t.Whole.Expect(int(design.Rows), design.FitsInMemory)
	default:
		var keySamples []*sample.KeySample
		for _, key := range design.Keys[:min(len(design.Keys), maxKeySamples)] {
			keySamples = append(keySamples, sample.NewKeySample(key.Columns, key.Profile, key.KeyCounts))
		}
		t.Sample = sample.New(shape, keptrows.New(shape, design.Pinned), keySamples, min(t.Cap, MaxSample), design.Rows, t.sampleSeed())
	}
	t.Attach(design)
	return t
}

// sampleSeed differs between tables, or those with equal primary keys would keep the same rows.
func (t *Table) sampleSeed() uint64 { return t.seed + uint64(t.Shape.OID) }

// Attach gives the keys, sketches and summaries of a design to a table that has none, and is empty or whole.
func (t *Table) Attach(design Design) {
	for _, key := range design.Keys {
		t.Keys = append(t.Keys, Key{key.Columns, heavykeys.NewWatch(key.Profile, key.KeyCounts)})
	}
	for _, spec := range design.Specs {
		var profiles []*heavykeys.Profile
		for _, columns := range spec.Keys {
			profiles = append(profiles, t.Key(columns).Profile)
		}
		t.Put(standing.New(spec, profiles, design.Width))
	}
	if !design.NoSummaries {
		t.addSummaries()
	}
	t.loading.urgent = design.Urgent
	if t.Whole != nil && len(t.sketches) > 0 {
		t.sketchAll(t.Whole)
	}
}

// pinned returns the columns that keys and sketches read.
func (t *Table) pinned() (columns []int) {
	for _, key := range t.Keys {
		columns = append(columns, key.Columns...)
	}
	for _, sketch := range t.sketches {
		columns = append(columns, sketch.Columns()...)
	}
	return slices.Compact(slices.Sorted(slices.Values(columns)))
}

// Key returns the key on some columns, or nil.
func (t *Table) Key(columns []int) *Key {
	for i := range t.Keys {
		if slices.Equal(t.Keys[i].Columns, columns) {
			return &t.Keys[i]
		}
	}
	return nil
}

// Kept returns the kept rows, or nil.
func (t *Table) Kept() *keptrows.Store {
	if t.Sample != nil {
		return t.Sample.Rows
	}
	return t.Whole
}

// Put adds a sketch that is up to date, in place of any with its ID.
func (t *Table) Put(sketch *standing.Sketch) {
	t.Drop(sketch.ID())
	t.Edition = editions.Add(1)
	t.Sketches[sketch.ID()], t.sketches = sketch, append(t.sketches, sketch)
}

// Adopt takes the sketches of another state of the same rows. It is not for a whole table, which can Derive them.
func (t *Table) Adopt(other *Table) {
	for _, sketch := range other.sketches {
		t.Put(sketch)
	}
	t.Drift, t.NoSketches = max(t.Drift, other.Drift), other.NoSketches
}

// Drop removes a sketch.
func (t *Table) Drop(id string) {
	if sketch, ok := t.Sketches[id]; ok {
		t.sketches = slices.DeleteFunc(t.sketches, func(s *standing.Sketch) bool { return s == sketch })
		delete(t.Sketches, id)
		t.Edition = editions.Add(1)
	}
}

// Limit lowers Cap.
func (t *Table) Limit(limit int) {
	t.Edition = editions.Add(1)
	switch t.Cap = limit; {
	case limit == 0:
		t.Whole, t.Sample = nil, nil
	case t.Sample != nil:
		t.Sample.Limit(min(limit, MaxSample))
	case t.Whole != nil && t.Whole.Live() > limit:
		t.Sample = sample.New(t.Shape, t.Whole, nil, min(limit, MaxSample), float64(t.Rows), t.sampleSeed())
		t.Whole, t.outgrown = nil, len(t.Keys) > 0
	}
}

// Thin halves a table that is about to be replaced. Unlike Limit it leaves Cap, and so the next state, as it is.
func (t *Table) Thin() {
	if kept, limit := t.Kept(), t.Cap; kept != nil && kept.Live() > minThinned {
		t.Limit(kept.Live() / 2)
		t.Cap = limit
	}
	for _, sketch := range t.sketches {
		if sketch.Width() > minThinned {
			sketch.Halve()
		}
	}
	t.outgrown, t.Edition = true, editions.Add(1)
}

// DriftShare returns Drift as a share of the rows.
func (t *Table) DriftShare() float64 { return float64(t.Drift) / float64(max(1, t.Rows)) }

// RebuildReason says why the table would be better for a rebuild, or returns "".
func (t *Table) RebuildReason() string {
	switch {
	case t.DriftShare() > rebuildDrift:
		return "its sketches have drifted, since old rows are not in the WAL"
	case t.topRows > 0 && float64(t.SummaryDrift) >= max(float64(t.topRows), minTopDrift*float64(t.Rows)):
		return "its most frequent keys may be gone, and old rows are not in the WAL"
	case t.outgrown:
		return "it has outgrown the rows kept whole"
	case t.Sample != nil && 2*t.Rows < t.builtRows:
		return "it has shrunk"
	case t.Sample != nil && float64(t.Rows) < 0.9*float64(t.Cap):
		return "it can be kept whole again"
	}
	return ""
}

// Footprint is memory, by use. Profiles are shared between tables, so that of one table leaves them out.
// Lookups is the indexes and codes that statements have had made for the rows.
type Footprint struct{ Rows, Sketches, Summaries, Profiles, Lookups int64 }

// Total returns all but Lookups.
func (f Footprint) Total() int64 { return f.Rows + f.Sketches + f.Summaries + f.Profiles }

// Footprint returns the memory held.
func (t *Table) Footprint() (f Footprint) {
	if t.Sample != nil {
		f.Rows = t.Sample.Bytes()
	} else if t.Whole != nil {
		f.Rows = t.Whole.Bytes()
	}
	if kept := t.Kept(); kept != nil {
		f.Lookups = kept.LookupBytes()
	}
	for _, key := range t.Keys {
		f.Sketches += key.Bytes()
	}
	for _, sketch := range t.sketches {
		f.Sketches += sketch.Bytes()
	}
	f.Summaries = t.summaryBytes()
	return f
}

package wire

import "time"

// Response answers a Request. Only the part that belongs to the request's Op is set.
type Response struct {
	// Refusal, when not empty, says why there is no answer and what to do about it.
	Refusal string

	Estimates *Estimates
	// AppliedLSN goes with Estimates, which reflect every commit up to there.
	AppliedLSN uint64
	// Mismatches goes with Estimates too, and has one for each relation. It is nil if there is no mismatch.
	Mismatches []Mismatch
	// ShareRead answers an EarlyStop. It is nil where that is not known.
	ShareRead *Share

	Status   *Status // OpStatus and OpSync
	Column   []ValueCount
	Verdicts []Verdict
	Sources  []SourceCount
}

// SourceCount is how many joins have had their estimate from a source.
type SourceCount struct {
	Source string
	Joins  uint64
}

// Share bounds a part of a relation.
type Share struct{ Least, Most float64 }

// Mismatch says how the state behind an answer differs from the relation that the statement will read.
type Mismatch struct {
	// UnseenRows is at least the number of changes that the state reflects and the request's Snapshot does not see.
	UnseenRows float64
	// EnumChanged means that the state knows one of the request's Enums by other labels.
	EnumChanged bool
}

// Estimates answers a Problem.
type Estimates struct {
	Relations []RelationAnswer // one for each of the problem's
	// Plans holds the sub-plans that could be estimated in time, single relations included. All are
	// connected by the problem's equalities. The rest are left to the extension.
	Plans []Plan
	// Groups has one count for each of the problem's, negative where there is no answer.
	Groups []float64
}

// RelationAnswer is what is known of one relation besides its Plan.
type RelationAnswer struct {
	// Reason, when not empty, says why the relation is in no Plan.
	Reason string
	// TotalRows is the row count of all its leaves, unfiltered.
	TotalRows float64
	// LeafRows is the filtered row count of each leaf.
	LeafRows []float64
}

// Source says where an estimate came from.
type Source uint8

// The sources.
const (
	Exact     Source = iota + 1 // rows kept whole
	Sample                      // a sample of rows, or of join paths
	Sketch                      // standing sketches
	SketchFFT                   // standing sketches, through a cross-correlation
	Scaled                      // one of those times the selectivity of a filter that it does not hold
	Combined                    // sample and sketch, weighted by their variance
)

// SourceNames has the name of each Source.
var SourceNames = [...]string{
	Exact: "exact", Sample: "sample", Sketch: "sketch", SketchFFT: "sketch+fft", Scaled: "scaled", Combined: "sample+sketch",
}

// Plan is the estimate for one set of relations, with every filter, class and special join that lies
// within the set applied.
type Plan struct {
	Relations uint64
	Rows      float64
	Low, High float64 // 95% interval
	Source    Source
	// Noisy means that noise swamps Rows: use PostgreSQL's own figure, clamped to the interval.
	Noisy bool
}

// Status is the sidecar's state.
type Status struct {
	Version string
	// Streaming is false while the sidecar is not connected to its slot, and Detail then says why.
	Streaming bool
	Detail    string
	// Settled answers OpSync: all that was committed before the request is applied and no build is pending.
	Settled     bool
	Lag         time.Duration
	AppliedLSN  uint64
	MemoryUsed  int64
	MemoryLimit int64
	Tables      []TableStatus
}

// TableStatus is the state of one table.
type TableStatus struct {
	OID uint32
	// State is ready, building, stale or skipped, and Detail says why where it is not ready.
	State, Detail string
	// Kept is whole, sample or none.
	Kept           string
	Rows, KeptRows int64
	Sketches       int
	Memory         int64
	// Drift is the share of rows that its sketches still count although they have changed.
	Drift float64
}

// ValueCount is one row of a column answer. Distinct gives one, with Count alone; Quantile gives one,
// with Value alone, or none for a column without values.
type ValueCount struct {
	Value Const
	Count float64
}

// Verdict is the result of comparing one table's state with a fresh scan.
type Verdict struct {
	OID    uint32
	Equal  bool
	Detail string
}

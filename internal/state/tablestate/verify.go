package tablestate

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

// Twin returns an empty table with the same parameters, to be filled from a scan and given to Compare. It has
// just a part of the rows, and a like share of the sketches and summaries.
func (t *Table) Twin(part keptrows.Part) *Table {
	twin := empty(t.Shape, t.seed)
	twin.Cap, twin.hashed, twin.part = math.MaxInt, t.hashed, part
	twin.setAdded(t.added)
	parts := max(1, part.Count)
	if t.Whole != nil {
		twin.Whole = t.Whole.Empty()
		twin.Whole.Expect(int(t.Rows)/parts, true)
	} else if t.Sample != nil && t.Sample.Repeatable() {
		twin.Sample = t.Sample.Twin(t.Sample.Rows.Empty())
	}
	turn := 0
	isOurs := func() bool {
		turn++
		return turn%parts == part.Index
	}
	for _, id := range slices.Sorted(maps.Keys(t.Sketches)) {
		if isOurs() {
			twin.Put(t.Sketches[id].Twin())
		}
	}
	for column, summary := range t.Summaries {
		if summary != nil && isOurs() {
			twin.Summaries[column] = colsummary.New(t.Shape.Columns[column].Type, summary.Options())
		}
	}
	return twin
}

// Compare reports whether a Twin that has seen the same rows holds the same state. detail names the first
// difference or, if there is none, what could not be compared.
func (t *Table) Compare(twin *Table) (equal bool, detail string) {
	if t.Rows != twin.Rows {
		return false, fmt.Sprintf("%d rows are counted, and the table has %d", t.Rows, twin.Rows)
	}
	if t.digest != twin.digest {
		return false, "the rows counted are not those of the table"
	}
	var skipped []string
	switch {
	case t.Whole != nil && twin.Whole != nil:
		if !t.Whole.SameRows(twin.Whole, twin.part) {
			return false, "the kept rows differ"
		}
	case t.Sample != nil && twin.Sample != nil:
		if !t.Sample.Equal(twin.Sample, twin.part) {
			return false, "the sample differs"
		}
	case t.Sample != nil && !t.Sample.Repeatable():
		skipped = append(skipped, "the sample, which is random in a table without a key")
	case t.Sample != nil:
		skipped = append(skipped, "the sample, which began during the scan")
	}
	drifted := 0
	for id, sketch := range t.Sketches {
		if other := twin.Sketches[id]; sketch.Drift > 0 || other != nil && other.Drift > 0 {
			drifted++
		} else if other != nil && !sketch.Equal(other) {
			return false, "a sketch differs"
		}
	}
	defer HoldSummaries(t)()
	for column, summary := range t.Summaries {
		if summary != nil && t.SummaryDrift+twin.SummaryDrift > 0 {
			drifted++
		} else if summary != nil && twin.Summaries[column] != nil && !summary.Equal(twin.Summaries[column]) {
			return false, fmt.Sprintf("the summary of column %q differs", t.Shape.Columns[column].Name)
		}
	}
	if drifted > 0 {
		skipped = append(skipped, fmt.Sprintf("%d sketches whose drift is tracked: they lacked old rows, which REPLICA IDENTITY FULL sends, or had a key promoted", drifted))
	}
	if len(skipped) > 0 {
		detail = "not compared: " + strings.Join(skipped, "; ")
	}
	return true, detail
}

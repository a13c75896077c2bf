package tablestate

import (
	"fmt"
	"math"
	"strings"

	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

// Twin returns an empty table with the same parameters, to be filled from a scan and given to Compare.
func (t *Table) Twin() *Table {
	twin := empty(t.Shape, t.seed)
	twin.Cap, twin.hashed = math.MaxInt, t.hashed
	twin.setAdded(t.added)
	if t.Whole != nil {
		twin.Whole = keptrows.New(t.Shape, t.pinned())
	} else if t.Sample != nil && t.Sample.Repeatable() {
		twin.Sample = t.Sample.Twin(keptrows.New(t.Shape, t.pinned()))
	}
	for _, sketch := range t.sketches {
		twin.Put(sketch.Twin())
	}
	for column, summary := range t.Summaries {
		if summary != nil {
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
		if !t.Whole.SameRows(twin.Whole) {
			return false, "the kept rows differ"
		}
	case t.Sample != nil && twin.Sample != nil:
		if !t.Sample.Equal(twin.Sample) {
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
		} else if summary != nil && !summary.Equal(twin.Summaries[column]) {
			return false, fmt.Sprintf("the summary of column %q differs", t.Shape.Columns[column].Name)
		}
	}
	if drifted > 0 {
		skipped = append(skipped, fmt.Sprintf("%d sketches whose drift is tracked (REPLICA IDENTITY FULL keeps them exact)", drifted))
	}
	if len(skipped) > 0 {
		detail = "not compared: " + strings.Join(skipped, "; ")
	}
	return true, detail
}

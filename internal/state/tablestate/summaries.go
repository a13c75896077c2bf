package tablestate

import (
	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
)

// addSummaries summarizes what kept rows cannot answer: the frequencies of join keys unless the table is
// whole, ranges if no rows are kept, and always the recent activity of join keys.
func (t *Table) addSummaries() {
	t.addActivity()
	for i, column := range t.Shape.Columns {
		isKey := t.Key([]int{i}) != nil
		options := colsummary.Options{Frequencies: isKey && t.Whole == nil, Ranges: t.Cap == 0, Seed: t.seed}
		if column.Type == catalog.Unsupported || !options.Frequencies && !options.Ranges {
			continue
		}
		if summary := colsummary.New(column.Type, options); summary.Options().Frequencies || summary.Options().Ranges {
			t.Summaries[i] = summary
		}
	}
}

func (t *Table) addActivity() {
	for _, key := range t.Keys {
		if column := key.Columns[0]; len(key.Columns) == 1 && t.Activity[column] == nil {
			t.Activity[column] = colsummary.New(t.Shape.Columns[column].Type, colsummary.Options{Activity: true, Seed: t.seed})
		}
	}
}

// DropSummaries frees them.
func (t *Table) DropSummaries() {
	t.NoSummaries, t.Edition = true, editions.Add(1)
	clear(t.Summaries)
	clear(t.Activity)
}

// Inherit takes over what a scan cannot rebuild from an earlier state of the same table.
func (t *Table) Inherit(earlier *Table) {
	t.queue = earlier.queue
	for column, activity := range earlier.Activity {
		if activity != nil && t.Activity[column] != nil {
			t.Activity[column], t.removed = activity, true // its labels may be of rows that are gone
		}
	}
}

// updateSummaries is updateSketches for the summaries.
func (t *Table) updateSummaries(old, row catalog.Row, id uint64) (followed bool) {
	followed = true
	for column, summary := range t.Summaries {
		if summary == nil {
			continue
		}
		if old != nil && old[column].Presence == catalog.Unknown || row != nil && row[column].Presence == catalog.Unknown {
			followed = false
			continue
		}
		if old != nil {
			t.updateSummary(summaryUpdate{summary: summary, value: old[column], partner: t.partner(column, old, id), delta: -1})
		}
		if row != nil {
			t.updateSummary(summaryUpdate{summary: summary, value: row[column], partner: t.partner(column, row, id), delta: 1})
		}
	}
	if !followed {
		t.SummaryDrift++
	}
	return followed
}

// partnerColumns returns the first join key that does not start with a column, or nil.
func (t *Table) partnerColumns(column int) []int {
	for _, key := range t.Keys {
		if key.Columns[0] != column {
			return key.Columns
		}
	}
	return nil
}

// partner returns what a column's value is paired with in a row: its other join key, or the row itself.
func (t *Table) partner(column int, row catalog.Row, id uint64) uint64 {
	if columns := t.partnerColumns(column); columns != nil {
		id, _ = t.keyOf(row, columns)
	}
	return id
}

package tablestate

import (
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
)

// Text returns the positions of the columns of free text that have not been hashed.
func (t *Table) Text() []int { return freetext.Columns(t.Shape, t.hashed) }

// IsHashed reports whether a column has been through HashText. Only a scan brings its text back.
func (t *Table) IsHashed(column int) bool { return slices.Contains(t.hashed, column) }

// unwanted returns the columns of free text that are hashed, or that are not among some.
func (t *Table) unwanted(wanted []int) []int {
	return freetext.Columns(t.Shape, slices.DeleteFunc(slices.Clone(wanted), t.IsHashed))
}

// SpareText returns the memory that HashText would free.
func (t *Table) SpareText(wanted []int) int64 {
	if kept := t.Kept(); kept != nil {
		return kept.TextBytes(t.unwanted(wanted))
	}
	return 0
}

// HashText keeps only the hashes of free text from now on, but in some columns.
func (t *Table) HashText(wanted []int) {
	hashed := t.unwanted(wanted)
	if slices.Equal(hashed, t.hashed) {
		return
	}
	t.hashed, t.Edition = hashed, editions.Add(1)
	if kept := t.Kept(); kept != nil {
		kept.DropText(hashed)
	}
	t.keepLabels(hashed, func(int, uint64) bool { return false })
}

// hash replaces the text of a row, which must be the table's own copy.
func (t *Table) hash(row catalog.Row) catalog.Row {
	for _, column := range t.hashed {
		row[column] = freetext.Hash(t.Shape.Columns[column].Type, row[column])
	}
	return row
}

// Purge frees all that is left of deleted rows and replaced values, but for their join keys in sketches.
func (t *Table) Purge() {
	if !t.removed {
		return
	}
	t.removed, t.Edition = false, editions.Add(1)
	if t.Sample != nil {
		t.Sample.Purge()
	} else if t.Whole != nil {
		t.Whole.Compact(t.Whole.Positions())
	}
	// A summary cannot always tell that a value is gone. A sample has the frequent ones that are not.
	kept := t.Kept()
	t.keepLabels(t.Text(), func(column int, key uint64) bool { return kept != nil && kept.HasKey(column, key) })
}

func (t *Table) keepLabels(columns []int, keep func(column int, key uint64) bool) {
	if q := t.queue; q != nil {
		q.summaries.Lock()
		defer q.summaries.Unlock()
		q.drain()
	}
	for _, column := range columns {
		for _, summary := range [...]*colsummary.Summary{t.Summaries[column], t.Activity[column]} {
			if summary != nil {
				summary.KeepLabels(func(key uint64) bool { return keep(column, key) })
			}
		}
	}
}

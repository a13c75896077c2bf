package tablestate

import (
	"errors"
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

// Dropped reports whether the kept rows have given up a column. Only a scan brings it back.
func (t *Table) Dropped(column int) bool {
	kept := t.Kept()
	return kept != nil && !kept.Holds(column) && t.Shape.Columns[column].Type != catalog.Unsupported
}

// SpareColumns returns the kept columns that are neither among some nor read by a key or a sketch.
func (t *Table) SpareColumns(wanted []int) (spare []int) {
	kept := t.Kept()
	if kept == nil {
		return nil
	}
	pinned := t.pinned()
	for column := range t.Shape.Columns {
		if kept.Holds(column) && !slices.Contains(wanted, column) && !slices.Contains(pinned, column) {
			spare = append(spare, column)
		}
	}
	return spare
}

// DropColumn frees one of the SpareColumns.
func (t *Table) DropColumn(column int) {
	t.Kept().DropColumn(column)
	t.Edition = editions.Add(1)
}

// Supplement returns an empty table of just some columns, to be filled from a scan and given to TakeColumns.
func (t *Table) Supplement(columns, pinned []int) *Table {
	s := empty(t.Shape, t.seed)
	s.setAdded(t.added)
	s.Cap, s.Whole = math.MaxInt, keptrows.New(t.Shape, pinned)
	for column := range t.Shape.Columns {
		if !slices.Contains(columns, column) {
			s.Whole.DropColumn(column)
		}
	}
	s.Whole.Expect(int(t.Rows), true)
	return s
}

// TakeColumns gives a whole table the columns of a Supplement that has seen the same changes.
func (t *Table) TakeColumns(supplement *Table, columns []int) error {
	if t.Rows != supplement.Rows || t.digest != supplement.digest || !t.Whole.TakeColumns(supplement.Whole, columns) {
		return errors.New("a scan found other rows than those kept")
	}
	t.hashed = slices.DeleteFunc(slices.Clone(t.hashed), func(column int) bool { return slices.Contains(columns, column) })
	t.removed, t.Edition = t.removed || supplement.removed, editions.Add(1)
	return nil
}

// ScanColumns returns those that a scan must give to Load.
func (t *Table) ScanColumns() []int {
	columns := slices.Concat(t.identity, t.pinned())
	for _, added := range t.added {
		columns = append(columns, added.column)
	}
	for column := range t.Shape.Columns {
		if t.Summaries[column] != nil || t.Kept() != nil && t.Kept().Holds(column) {
			columns = append(columns, column)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(columns)))
}

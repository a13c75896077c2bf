package tablestate

import (
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
)

// addedColumn is one that a table without a key has gained since its scan. It is part of a row's identity only
// where it differs from its default, so the older rows keep theirs.
type addedColumn struct {
	column     int
	defaultKey uint64
}

// AddColumns gives a flushed table a shape that Extends its own. Every row gets the new columns' defaults.
func (t *Table) AddColumns(shape *catalog.Table) {
	from := len(t.Shape.Columns)
	t.Shape, t.Edition = shape, editions.Add(1)
	for column := from; column < len(shape.Columns); column++ {
		t.addColumn(column, shape.MissingValue(column))
	}
	if t.Sample != nil {
		t.Sample.Reshape(shape)
	}
}

func (t *Table) addColumn(column int, value catalog.Value) {
	typ := t.Shape.Columns[column].Type
	if kept := t.Kept(); kept != nil {
		kept.AddColumn(typ, value)
	}
	t.Summaries, t.Activity = append(t.Summaries, nil), append(t.Activity, nil)
	if typ == catalog.Unsupported {
		return
	}
	if len(t.Shape.Key) == 0 {
		t.added = append(slices.Clip(t.added), addedColumn{column, identityKey(typ, value)})
	}
	if t.Cap > 0 || t.NoSummaries {
		return
	}
	if summary := colsummary.New(typ, colsummary.Options{Ranges: true, Seed: t.seed}); summary.Options().Ranges {
		summary.Add(value, 0, t.Rows)
		t.Summaries[column] = summary
	}
}

// setAdded says which columns of an empty table count as added.
func (t *Table) setAdded(added []addedColumn) {
	t.added = added
	if len(added) > 0 {
		t.identity = slices.DeleteFunc(supported(t.Shape), func(column int) bool { return column >= added[0].column })
	}
}

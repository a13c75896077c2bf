package keptrows

import (
	"encoding/binary"
	"math"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/arena"
	"github.com/pgsketch/pgsketch/internal/state/filter"
)

const textSlot = 3

var testTable = &catalog.Table{Columns: []catalog.Column{{Type: catalog.Int2}, {Type: catalog.Int4}, {Type: catalog.Int8}, {Type: catalog.Text}}}

func TestLongTextKeepsOnlyItsKeysUnlessPinned(t *testing.T) {
	loose, pinned := New(testTable, nil), New(testTable, []int{textSlot})
	row := make(catalog.Row, 4)
	for id := range uint64(3000) {
		row[textSlot].Bytes = binary.BigEndian.AppendUint64(make([]byte, 1000), id)
		loose.Append(id, row, -1)
		pinned.Append(id, row, -1)
	}
	if loose.Has(textSlot, true) || !pinned.Has(textSlot, true) || !loose.SameRows(pinned, Part{}) || 10*loose.Bytes() > pinned.Bytes() {
		t.Errorf("the stores take %d and %d bytes", loose.Bytes(), pinned.Bytes())
	}
	equals := &filter.Predicate{Op: filter.OneOf, Column: textSlot, Keys: []uint64{catalog.Text.Key(row[textSlot])}}
	if got := loose.Select(equals, new(arena.Arena[uint64])); got.Count() != 1 || !got.Has(2999) {
		t.Error("equality no longer works")
	}
}

func TestGroupsPastTheExactLimit(t *testing.T) {
	const distinct = 5 * exactGroups
	store := New(testTable, nil)
	for id := range uint64(2 * distinct) {
		store.Append(id, catalog.Row{{}, {Num: int64(id % distinct)}, {}, {}}, -1)
	}
	var groups Groups
	groups.Add(Ref{store, []int{0, 1}}, store.liveBitmap())
	if math.Abs(groups.Count()/distinct-1) > 0.02 {
		t.Errorf("%v groups, want %d", groups.Count(), distinct)
	}
}

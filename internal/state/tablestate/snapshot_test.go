package tablestate

import (
	"context"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
)

func newKeyedTable(rowCap int) *Table {
	shape := &catalog.Table{Key: []int{0}, FullIdentity: true, Columns: []catalog.Column{{Type: catalog.Int4}, {Type: catalog.Text}}}
	return New(shape, Design{Cap: rowCap, Keys: []CountedKey{{Columns: []int{1}, Profile: heavykeys.NewProfile(1, nil, 0)}}})
}

// insert reuses the memory of its text, as the stream does.
func insert(t *testing.T, table *Table, rows int) {
	text := make([]byte, 1)
	for range rows {
		text[0] = 'a' + byte(table.Rows%4/3)
		change := catalog.Change{Table: table.Shape, Op: catalog.Insert, New: catalog.Row{{Num: table.Rows}, {Bytes: text}}}
		if err := table.Apply(&change, time.Now()); err != nil {
			t.Fatal(err)
		}
	}
	text[0] = 0
	table.Flush()
}

func TestAReaderOfSummariesDoesNotHoldUpTheWriter(t *testing.T) {
	table := newKeyedTable(0)
	insert(t, table, 4)
	snapshot := table.Snapshot()
	release := HoldSummaries(snapshot)
	insert(t, table, 4*queuedUpdates)
	if top, _ := colsummary.Top(snapshot.Summaries[1:], 1); table.Footprint().Summaries == 0 || top[0].Count != 3 {
		t.Errorf("held summaries changed to %+v", top)
	}
	release()
	top, _ := Top(t.Context(), []Column{{table.Snapshot(), 1}}, 1)
	if string(top[0].Value.Bytes) != "a" || top[0].Count != 3*(1+queuedUpdates) {
		t.Errorf("after the release: %+v", top)
	}
}

func TestQuestionsAboutRowsStopWithTheirContext(t *testing.T) {
	table := newKeyedTable(100)
	insert(t, table, 8)
	columns := []Column{{table.Snapshot(), 0}}
	insert(t, table, 8)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	all, _ := Distinct(t.Context(), columns)
	if none, _ := Distinct(ended, columns); all != 8 || none != 0 {
		t.Errorf("counted %g rows of 8, and %g after the deadline", all, none)
	}
}

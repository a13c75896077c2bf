package synopsis

import (
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

func servingOneTable() (*Store, []catalog.Change) {
	shape := &catalog.Table{OID: 1, Columns: []catalog.Column{{Type: catalog.Int4}}}
	s := New(Options{Memory: 1 << 30, KeepRows: 100})
	s.SetTables([]*catalog.Table{shape})
	s.lock()
	s.replace(s.tables[1], tablestate.New(shape, tablestate.Design{Cap: 100}))
	s.unlock()
	return s, []catalog.Change{{Table: shape, Op: catalog.Insert, New: catalog.Row{{Num: 1}}}}
}

func expectView(t *testing.T, view View, rows int, position uint64) {
	t.Helper()
	if state, _, _ := view.Table(1); state.Rows != int64(rows) || state.Whole.Live() != rows || view.Position != position {
		t.Errorf("%d rows at position %d, want %d at %d", state.Whole.Live(), view.Position, rows, position)
	}
}

// Both tests would deadlock if one side waited for the other.
func TestAReaderDoesNotHoldUpTheWriter(t *testing.T) {
	s, insert := servingOneTable()
	s.ApplyThrough(insert, 10)
	s.Read(func(view View) {
		s.ApplyThrough(insert, 20)
		expectView(t, view, 1, 10)
	})
	s.Read(func(view View) { expectView(t, view, 2, 20) })
}

func TestAWriterDoesNotHoldUpReaders(t *testing.T) {
	s, insert := servingOneTable()
	s.ApplyThrough(insert, 10)
	s.lock()
	s.apply(insert)
	s.Read(func(view View) { expectView(t, view, 1, 10) })
	s.unlock()
}

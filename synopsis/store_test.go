package synopsis_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/filter"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
	"github.com/pgsketch/pgsketch/internal/testing/storetest"
	"github.com/pgsketch/pgsketch/synopsis"
)

// history writes at random to one table of (id, number key, text key, attribute).
type history struct {
	*storetest.Database
	table  *storetest.Table
	random *rand.Rand
	nextID int
}

func newHistory(t testing.TB, identity storetest.Identity, options synopsis.Options) *history {
	options.Seed = 1
	if options.Memory == 0 {
		options.Memory = 1 << 30
	}
	h := &history{Database: storetest.New(t, options), random: rand.New(rand.NewPCG(5, uint64(identity)))}
	h.table = h.Create(identity, catalog.Int8, catalog.Int4, catalog.Text, catalog.Int2)
	h.Store.SetDomains([]catalog.Domain{{h.table.Key(1)}, {h.table.Key(2)}})
	return h
}

// track asks for a filtered sketch on both keys.
func (h *history) track() {
	h.Store.Track(func(registry *demand.Registry) []demand.Want {
		spec := &standing.Spec{
			Filter: &filter.Predicate{Op: filter.Within, Column: 3, Spans: []filter.Span{{Low: 1, High: 7}}},
			Keys:   [][]int{{1}, {2}}, Variants: make([]standing.Variant, 1),
		}
		for _, columns := range spec.Keys {
			seed, _ := registry.Seed(demand.Key{Table: h.table.OID, Columns: columns})
			spec.Variants[0] = append(spec.Variants[0], convsketch.Attribute{Domain: seed, Signs: 1})
		}
		return []demand.Want{{Table: h.table.OID, Spec: spec}}
	})
}

// sketches returns how many a tracked history has. The keys of a whole table have none of their own.
func sketches(kept string) int {
	if kept == "whole" {
		return 1
	}
	return 3
}

func (h *history) row(id int) catalog.Row {
	skewed := func() int { return h.random.IntN(1+h.random.IntN(20_000)) - 5 }
	row := storetest.Ints(id, skewed(), 0, h.random.IntN(11)-1)
	row[2] = catalog.Value{Bytes: fmt.Append(nil, "k", skewed())}
	for _, added := range h.table.Columns[len(row):] {
		value := storetest.Ints(h.random.IntN(3) - 1)[0]
		if added.Type == catalog.Text {
			value = catalog.Value{Bytes: fmt.Append(nil, "k", value.Num)}
		}
		row = append(row, value)
	}
	return row
}

func (h *history) insert(n int) {
	for range n {
		h.nextID++
		h.Insert(h.table, h.row(h.nextID))
	}
}

func (h *history) churn(n int) {
	for range n {
		switch at := h.random.IntN(len(h.table.Rows)); h.random.IntN(4) {
		case 0:
			h.insert(1)
		case 1:
			h.Delete(h.table, at)
		case 2:
			h.Update(h.table, at, h.row(int(h.table.Rows[at][0].Num)))
		default:
			h.nextID++
			h.Update(h.table, at, h.row(h.nextID))
		}
	}
}

func (h *history) verify(t *testing.T, when, skipped string) {
	t.Helper()
	if equal, detail := h.Compare(h.table); !equal || !strings.Contains(detail, skipped) || skipped == "" && detail != "" {
		t.Fatalf("%s: equal is %v, with %q; want true, with %q", when, equal, detail, skipped)
	}
}

func (h *history) state() (state *tablestate.Table) {
	h.Store.Read(func(view synopsis.View) { state, _, _ = view.Table(h.table.OID) })
	return state
}

func TestMaintainedStateEqualsAFreshBuild(t *testing.T) {
	for _, c := range []struct {
		name     string
		identity storetest.Identity
		keepRows int
		kept     string
		skipped  string
	}{
		{"default identity, whole", storetest.Default, 1 << 20, "whole", ""},
		{"default identity, sampled", storetest.Default, 2000, "sample", "drift"},
		{"full identity, sampled", storetest.Full, 2000, "sample", ""},
		{"full identity, no rows", storetest.Full, 0, "none", ""},
		{"no key, whole", storetest.Keyless, 1 << 20, "whole", ""},
		{"no key, sampled", storetest.Keyless, 2000, "sample", "without a key"},
	} {
		t.Run(c.name, func(t *testing.T) {
			h := newHistory(t, c.identity, synopsis.Options{KeepRows: c.keepRows, Width: 1024})
			h.insert(12_000)
			h.Settle()
			h.churn(3000)
			h.Commit()

			// A sketch added later is built in a snapshot, and catches up with what follows it.
			h.track()
			build := h.Store.NextBuild()
			if err := build.Scan(t.Context(), h.Scan); err != nil {
				t.Fatal(err)
			}
			h.churn(500)
			build.Apply(h.Commit())
			h.Store.Install(build)

			h.churn(9000)
			h.insert(9000)
			h.Commit()
			if status := h.Status(h.table); status.Kept != c.kept || status.Sketches != sketches(c.kept) || status.KeptRows > int64(c.keepRows) {
				t.Fatalf("status %+v", status)
			}
			h.verify(t, "after writes", c.skipped)
			h.Truncate(h.table)
			h.insert(3000)
			h.churn(100)
			h.Commit()
			h.verify(t, "after TRUNCATE", c.skipped)
		})
	}
}

func TestCompareFindsALostChangeAndHealsIt(t *testing.T) {
	for _, keepRows := range []int{0, 1 << 20} {
		h := newHistory(t, storetest.Full, synopsis.Options{KeepRows: keepRows, Width: 1024})
		h.insert(3000)
		h.Settle()
		h.table.Rows[7] = h.row(int(h.table.Rows[7][0].Num))
		if equal, detail := h.Compare(h.table); equal || detail == "" {
			t.Fatalf("keeping %d rows: a lost update went unseen", keepRows)
		}
		h.Settle()
		h.verify(t, "after the rebuild", "")
	}
}

func TestADeleteOfAnUnknownRowMakesTheTableStale(t *testing.T) {
	h := newHistory(t, storetest.Default, synopsis.Options{KeepRows: 100})
	h.insert(10)
	h.Settle()
	h.Store.Apply([]catalog.Change{{Table: h.table.Table, Op: catalog.Delete, Old: h.row(999)}})
	if status := h.Status(h.table); status.State != "stale" || h.state() != nil {
		t.Errorf("status %+v", status)
	}
}

func TestAnUnchangedToastValueKeepsItsOldValue(t *testing.T) {
	h := newHistory(t, storetest.Default, synopsis.Options{KeepRows: 100})
	h.insert(10)
	h.Settle()
	row := h.row(1)
	row[2] = h.table.Rows[0][2]
	h.table.Rows[0] = row
	unknown := catalog.Value{Presence: catalog.Unknown}
	h.Store.Apply([]catalog.Change{{
		Table: h.table.Table, Op: catalog.Update,
		Old: catalog.Row{row[0], unknown, unknown, unknown}, New: catalog.Row{row[0], row[1], unknown, row[3]},
	}})
	h.verify(t, "after the update", "")
}

func TestATableMovesBetweenWholeAndSampled(t *testing.T) {
	h := newHistory(t, storetest.Default, synopsis.Options{KeepRows: 2000, Width: 1024})
	h.insert(1900)
	h.Settle()
	h.insert(5000)
	h.Commit()
	if status := h.Status(h.table); status.Kept != "sample" || status.KeptRows > 2000 || status.Rows != 6900 {
		t.Fatalf("after growing: %+v", status)
	}
	h.verify(t, "before the rebuild", "")
	h.Settle()
	if len(h.state().Sample.Keys) != 2 {
		t.Fatal("the sample was not rebuilt with a view for each key")
	}
	for len(h.table.Rows) > 1000 {
		h.Delete(h.table, 0)
	}
	h.Settle()
	if h.Status(h.table).Kept != "whole" {
		t.Fatalf("after shrinking: %+v", h.Status(h.table))
	}
}

func TestDriftIsRebuiltPastItsBound(t *testing.T) {
	h := newHistory(t, storetest.Default, synopsis.Options{KeepRows: 2000, Width: 1024})
	h.insert(10_000)
	h.Settle()
	h.churn(100)
	h.Commit()
	if h.Store.Pending() || h.Status(h.table).Drift == 0 {
		t.Fatalf("a little drift should be counted and borne: %+v", h.Status(h.table))
	}
	h.churn(500)
	h.Commit()
	if !h.Store.Pending() {
		t.Fatal("no rebuild is pending")
	}
	h.Settle()
	h.verify(t, "after the rebuild", "")
}

func TestTheBudgetHoldsByShrinking(t *testing.T) {
	for _, memory := range []int64{2 << 20, 8 << 20} {
		h := newHistory(t, storetest.Full, synopsis.Options{Memory: memory, KeepRows: 1 << 20})
		h.track()
		h.insert(50_000)
		h.Settle()
		h.insert(50_000)
		h.Settle()
		status := h.Status(h.table)
		if h.Store.MemoryUsed() > memory/4 || status.State != "ready" || status.Detail == "" || status.Rows != 100_000 {
			t.Errorf("%d of %d bytes used; status %+v", h.Store.MemoryUsed(), memory, status)
		}
		h.verify(t, "after shrinking", "")
	}
}

func TestABuildIsDiscardedIfItsTableChangedMeanwhile(t *testing.T) {
	h := newHistory(t, storetest.Full, synopsis.Options{KeepRows: 100})
	h.insert(10)
	h.Commit()
	build := h.Store.NextBuild()
	if err := build.Scan(t.Context(), h.Scan); err != nil {
		t.Fatal(err)
	}
	rewritten := *h.table.Table
	rewritten.Filenode++
	h.table.Table = &rewritten
	h.Announce()
	h.Store.Install(build)
	if h.state() != nil {
		t.Fatal("state from before the rewrite is served")
	}
	h.Settle()
	h.verify(t, "after the second build", "")
}

func TestATableThatCannotBeScannedDoesNotHoldUpOthers(t *testing.T) {
	h := newHistory(t, storetest.Full, synopsis.Options{KeepRows: 100})
	other := h.Create(storetest.Full, catalog.Int4)
	scan := func(ctx context.Context, table *catalog.Table, selection catalog.Selection, each func(catalog.Row) error) error {
		if table.OID == h.table.OID {
			return errors.New("permission denied")
		}
		return h.Scan(ctx, table, selection, each)
	}
	for range 2 {
		build := h.Store.NextBuild()
		if err := build.Scan(t.Context(), scan); err != nil {
			h.Store.Abandon(build, err)
		} else {
			h.Store.Install(build)
		}
		if h.Status(other).State == "ready" {
			break
		}
	}
	if bad := h.Status(h.table); h.Status(other).State != "ready" || !strings.Contains(bad.Detail, "permission denied") {
		t.Errorf("statuses %+v", h.Store.Status())
	}
}

func TestALargeTableIsSurveyedOnPartOfItsRows(t *testing.T) {
	const rows, heavy = 600_000, 100
	db := storetest.New(t, synopsis.Options{Memory: 1 << 30, KeepRows: rows - 1, Seed: 1})
	table := db.Create(storetest.Default, catalog.Int4, catalog.Int4)
	db.Store.SetDomains([]catalog.Domain{{table.Key(1)}})
	for id := range rows {
		key := heavy + id
		if id < 100*heavy {
			key = id / 100
		}
		table.Rows = append(table.Rows, storetest.Ints(id, key))
	}
	table.EstimatedRows = rows
	db.Settle()
	if db.Scans != 2 || db.Status(table).Kept != "sample" || db.Status(table).Rows != rows {
		t.Fatalf("%+v after %d scans", db.Status(table), db.Scans)
	}
	db.Store.Read(func(view synopsis.View) {
		state, _, _ := view.Table(table.OID)
		for key := range uint64(heavy) {
			if ratio := state.Keys[0].Profile.RatioOf(key); ratio < 20 {
				t.Errorf("key %d has 100 times the rows of a light one, and seems to have %g times", key, ratio)
			}
		}
	})
}

func TestRoomForRowsThatNeverCameIsGivenBack(t *testing.T) {
	const rows = 70_000
	db := storetest.New(t, synopsis.Options{Memory: 1 << 30, KeepRows: 4_000_000})
	table := db.Create(storetest.Default, catalog.Int4)
	for id := range rows {
		table.Rows = append(table.Rows, storetest.Ints(id))
	}
	table.EstimatedRows = 4_000_000
	db.Settle()
	if db.Status(table).Memory > 20*rows {
		t.Errorf("%+v", db.Status(table))
	}
}

func TestAHeldTableIsNotServed(t *testing.T) {
	h := newHistory(t, storetest.Full, synopsis.Options{KeepRows: 100})
	h.Settle()
	h.Store.Hold(h.table.OID)
	if h.state() != nil {
		t.Error("served while held")
	}
	h.Store.Release()
	if h.state() == nil {
		t.Error("not served after Release")
	}
}

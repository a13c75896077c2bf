package synopsis_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/testing/storetest"
	"github.com/pgsketch/pgsketch/synopsis"
)

// saveChanges appends what has changed to what was saved.
func saveChanges(t *testing.T, store *synopsis.Store, saved []byte) []byte {
	t.Helper()
	out := bytes.NewBuffer(saved)
	if err := store.SaveChanges(out); err != nil || store.Unsaved() != 0 {
		t.Fatalf("%v, with %d bytes left unsaved", err, store.Unsaved())
	}
	return out.Bytes()
}

func (h *history) restart(t *testing.T, options synopsis.Options, saved []byte) {
	t.Helper()
	h.Store = synopsis.New(options)
	if err := h.Store.Load(bytes.NewReader(saved)); err != nil {
		t.Fatal(err)
	}
	h.Announce()
}

func (h *history) wantText(column int) {
	h.Store.Read(func(view synopsis.View) { view.Book.WantText(h.table.Table, column) })
}

func text(s string) catalog.Value { return catalog.Value{Bytes: []byte(s)} }

func TestAnyHistoryIsContinuedFromItsJournal(t *testing.T) {
	for name := range fixtures {
		t.Run(name, func(t *testing.T) {
			h, options := fixture(t, name)
			saved := save(t, h.Store)
			steps := []func(){
				func() { h.churn(50) },
				func() { h.churn(50); h.Commit(); saved = saveChanges(t, h.Store, saved) },
				func() { h.AddColumn(h.table, catalog.Int4, storetest.Ints(h.random.IntN(3) - 1)[0]) },
				func() { h.AddColumn(h.table, catalog.Text, text("k1")) },
				func() { h.Insert(h.Create(storetest.Default, catalog.Int4), storetest.Ints(1)); h.Settle() },
				func() { h.Store.Invalidate(h.table.OID, "a test says so"); h.Settle() },
				func() { h.wantText(len(h.table.Columns) - 1); h.Settle() },
				func() { h.Truncate(h.table); h.insert(200) },
				func() { h.Store.Purge(time.Now().Add(time.Second)); saved = save(t, h.Store) },
			}
			for round := range 60 {
				for range 3 {
					steps[h.random.IntN(len(steps))]()
					h.Commit()
				}
				saved = saveChanges(t, h.Store, saved)
				h.restart(t, options, saved)
				for _, table := range h.Tables {
					if equal, detail := h.Compare(table); !equal {
						t.Fatalf("round %d, %s: %s", round, table, detail)
					}
				}
			}
		})
	}
}

func TestRowsThatDifferOnlyInAnAddedColumnAreToldApart(t *testing.T) {
	d := storetest.New(t, synopsis.Options{Memory: 1 << 30, KeepRows: 100})
	table := d.Create(storetest.Keyless, catalog.Int4)
	d.Insert(table, storetest.Ints(1))
	d.Settle()
	scans := d.Scans
	d.AddColumn(table, catalog.Int4, storetest.Ints(7)[0])
	d.Insert(table, storetest.Ints(1, 8))
	d.Insert(table, storetest.Ints(1, -1))
	d.Delete(table, 0)
	d.Settle()
	if d.Scans != scans {
		t.Error("the table was scanned")
	}
	if equal, detail := d.Compare(table); !equal {
		t.Error(detail)
	}
}

func TestSavedBytesFollowWhatChanged(t *testing.T) {
	options := synopsis.Options{Memory: 32 << 20, KeepRows: 1 << 20, Width: 256}
	h := newHistory(t, storetest.Default, options)
	h.insert(20_000)
	h.Settle()
	saved := save(t, h.Store)
	h.churn(10)
	h.Insert(h.Create(storetest.Default, catalog.Int4), storetest.Ints(1))
	h.AddColumn(h.table, catalog.Int4, catalog.Value{Presence: catalog.Null})
	h.Settle()
	before := len(saved)
	if saved = saveChanges(t, h.Store, saved); len(saved)-before > 1000 {
		t.Errorf("ten changes, a column and a table of one row took %d bytes beside %d", len(saved)-before, before)
	}

	// More changes than memory has room for are saved as the table that they leave.
	for range 20 {
		h.churn(2000)
		h.Commit()
	}
	h.restart(t, options, saveChanges(t, h.Store, saved))
	h.verify(t, "after many changes", "")
}

func TestTextIsSavedOnlyWhileItIsWantedAndPresent(t *testing.T) {
	for name := range fixtures {
		t.Run(name, func(t *testing.T) {
			h, options := fixture(t, name)
			// Being frequent, it is sure to be in samples and summaries.
			add := func(value string) {
				for range 300 {
					h.insert(1)
					h.table.Rows[len(h.table.Rows)-1][2] = text(value)
				}
				h.Commit()
			}
			expect := func(when string, saved []byte, want ...string) {
				t.Helper()
				for _, value := range []string{"ann@example.org", "bob@example.org"} {
					if has := bytes.Contains(saved, []byte(value)); has != slices.Contains(want, value) {
						t.Fatalf("%s: %s is saved: %v", when, value, has)
					}
				}
			}
			add("ann@example.org")
			h.Settle()
			saved := save(t, h.Store)
			add("bob@example.org")
			saved = saveChanges(t, h.Store, saved)
			expect("by default", saved)

			h.restart(t, options, saved)
			h.wantText(2)
			h.Settle()
			expect("once wanted", saveChanges(t, h.Store, saved), "ann@example.org", "bob@example.org")

			for at := len(h.table.Rows) - 1; at >= 0; at-- {
				if string(h.table.Rows[at][2].Bytes) == "ann@example.org" {
					h.Delete(h.table, at)
				}
			}
			h.Commit()
			h.restart(t, options, save(t, h.Store))
			if h.Store.Purge(time.Now().Add(-time.Hour)) || !h.Store.Purge(time.Now().Add(time.Second)) {
				t.Fatal("a restart lost the time of the delete")
			}
			if saved = save(t, h.Store); bytes.Contains(saved, []byte("ann@")) || h.Store.Purge(time.Now().Add(time.Second)) {
				t.Fatal("the purge left something")
			}
			if equal, detail := h.Compare(h.table); !equal {
				t.Error(detail)
			}
		})
	}
}

func TestUnwantedTextLeavesMemoryInTimeOrWhenItIsShort(t *testing.T) {
	for _, memory := range []int64{1 << 30, 20 << 20} {
		d := storetest.New(t, synopsis.Options{Memory: memory, KeepRows: 1 << 20})
		table := d.Create(storetest.Default, catalog.Int4, catalog.Text)
		for i := range 50_000 {
			d.Insert(table, catalog.Row{{Num: int64(i)}, text(fmt.Sprintf("%060d", i))})
		}
		d.Settle()
		scanned := d.Status(table)
		d.Store.Purge(time.Now().Add(time.Second))
		purged := d.Status(table)
		if freed := purged.Memory < scanned.Memory/2; freed != (memory == 1<<30) || purged.Kept != "whole" {
			t.Errorf("in %d bytes: %+v, and after a purge %+v", memory, scanned, purged)
		}
	}
}

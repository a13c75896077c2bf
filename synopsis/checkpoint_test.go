package synopsis_test

import (
	"bytes"
	"compress/gzip"
	"flag"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/testing/storetest"
	"github.com/pgsketch/pgsketch/synopsis"
)

var update = flag.Bool("update", false, "write the fixtures of the current format; never those of a released one")

// fixtures cover every part of the format between them.
var fixtures = map[string]struct {
	identity storetest.Identity
	keepRows int
}{
	"whole":   {storetest.Default, 1000},
	"sample":  {storetest.Full, 100},
	"keyless": {storetest.Keyless, 100},
	"none":    {storetest.Full, 0},
}

// fixture replays the history behind a fixture. It must never change, since released files hold its result.
func fixture(t testing.TB, name string) (*history, synopsis.Options) {
	options := synopsis.Options{Memory: 1 << 30, KeepRows: fixtures[name].keepRows, Width: 256}
	h := newHistory(t, fixtures[name].identity, options)
	h.track()
	h.insert(200)
	h.Settle()
	h.churn(400)
	h.Commit()
	return h, options
}

func save(t testing.TB, store *synopsis.Store) []byte {
	var saved bytes.Buffer
	if err := store.Save(&saved); err != nil {
		t.Fatal(err)
	}
	return saved.Bytes()
}

// resume checks that saved state equals a fresh scan, and still does after more writes.
func resume(t *testing.T, name string, saved io.Reader) {
	h, options := fixture(t, name)
	h.Store = synopsis.New(options)
	if err := h.Store.Load(saved); err != nil {
		t.Fatal(err)
	}
	h.Announce()
	h.track()
	scans := h.Scans
	h.Settle()
	if h.Store.NextBuild() != nil || h.Scans != scans {
		t.Errorf("it took %d scans", h.Scans-scans)
	}
	h.churn(200)
	h.Commit()
	if equal, detail := h.Compare(h.table); !equal || h.Status(h.table).Sketches != sketches(h.Status(h.table).Kept) {
		t.Errorf("%s; status %+v", detail, h.Status(h.table))
	}
}

func TestSavedStateResumes(t *testing.T) {
	for name := range fixtures {
		t.Run(name, func(t *testing.T) {
			h, _ := fixture(t, name)
			saved := save(t, h.Store)
			resume(t, name, bytes.NewReader(saved))
			if !*update {
				return
			}
			var packed bytes.Buffer
			w := gzip.NewWriter(&packed)
			if _, err := w.Write(saved); err != nil || w.Close() != nil || os.WriteFile("testdata/v2-"+name+".gz", packed.Bytes(), 0o644) != nil {
				t.Fatal("cannot write the fixture")
			}
		})
	}
}

// This also fails if a hash function or a value's canonical form changes, which needs a new version too.
func TestEveryVersionStillOpens(t *testing.T) {
	paths, _ := filepath.Glob("testdata/v*.gz")
	if len(paths) < len(fixtures) {
		t.Fatalf("found only %q", paths)
	}
	for _, path := range paths {
		_, name, _ := strings.Cut(strings.TrimSuffix(path, ".gz"), "-")
		t.Run(path, func(t *testing.T) {
			file, err := os.Open(path)
			if err != nil {
				t.Fatal(err)
			}
			defer file.Close()
			saved, err := gzip.NewReader(file)
			if err != nil {
				t.Fatal(err)
			}
			resume(t, name, saved)
		})
	}
}

func TestLoadingNeedsNoScanUnlessTheOptionsChanged(t *testing.T) {
	h, options := fixture(t, "sample")
	h.Settle()
	saved := save(t, h.Store)
	for _, keepRows := range []int{options.KeepRows, 50} {
		changed := options
		changed.KeepRows = keepRows
		store := synopsis.New(changed)
		if err := store.Load(bytes.NewReader(saved)); err != nil {
			t.Fatal(err)
		}
		store.SetTables([]*catalog.Table{h.table.Table})
		if store.Pending() != (changed != options) {
			t.Errorf("keeping %d rows: %+v", keepRows, store.Status())
		}
	}
}

func TestATruncatedStateIsRefusedAndLeavesNothing(t *testing.T) {
	h, options := fixture(t, "sample")
	saved := save(t, h.Store)
	for n := 0; n < len(saved); n += 1 + n/20 {
		if store := synopsis.New(options); store.Load(bytes.NewReader(saved[:n])) == nil || len(store.Status()) > 0 {
			t.Fatalf("loaded %d of %d bytes", n, len(saved))
		}
	}
}

func FuzzLoad(f *testing.F) {
	for name := range fixtures {
		h, _ := fixture(f, name)
		f.Add(save(f, h.Store), fixtures[name].keepRows)
	}
	f.Fuzz(func(t *testing.T, data []byte, keepRows int) {
		options := synopsis.Options{Memory: 1 << 30, KeepRows: keepRows, Width: 256}
		store := synopsis.New(options)
		if store.Load(bytes.NewReader(data)) != nil {
			return
		}
		store.Pending()
		if err := synopsis.New(options).Load(bytes.NewReader(save(t, store))); err != nil {
			t.Errorf("what was loaded cannot be saved and loaded again: %v", err)
		}
	})
}

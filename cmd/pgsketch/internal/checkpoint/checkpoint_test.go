package checkpoint

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var sample = Mark{Source: Source{System: 7e18, Timeline: 2, Database: 16384}, LSN: 1 << 40, Time: time.Unix(1.7e9, 5)}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, path string) *Dir {
	t.Helper()
	d, err := Open(path)
	must(t, err)
	t.Cleanup(d.Close)
	return d
}

func draft(t testing.TB, d *Dir, mark Mark, body string) *Draft {
	t.Helper()
	draft, err := d.Write(mark, func(w io.Writer) error {
		_, err := io.WriteString(w, body)
		return err
	})
	must(t, err)
	return draft
}

func read(d *Dir) (mark Mark, body string, err error) {
	if mark, err = d.Read(); err == nil {
		err = d.Load(func(r io.Reader) error {
			data, err := io.ReadAll(r)
			body = string(data)
			return err
		})
	}
	return mark, body, err
}

func expect(t *testing.T, d *Dir, lsn uint64, want string) {
	t.Helper()
	if mark, body, err := read(d); err != nil || mark.Source != sample.Source || mark.LSN != lsn || !mark.Time.Equal(sample.Time) || body != want {
		t.Fatalf("%+v, %q, %v; want LSN %d and %q", mark, body, err, lsn, want)
	}
}

func TestOnlyCommittedCheckpointsCount(t *testing.T) {
	d := open(t, t.TempDir())
	draft(t, d, sample, "abandoned")
	if _, err := d.Read(); !errors.Is(err, fs.ErrNotExist) || d.Advance(1, sample.Time) == nil {
		t.Fatalf("without a checkpoint: %v", err)
	}
	must(t, draft(t, d, sample, "first").Commit())
	draft(t, d, sample, "cut short by a crash")
	expect(t, d, sample.LSN, "first")
	if _, err := d.Write(sample, func(io.Writer) error { return io.ErrShortWrite }); !errors.Is(err, io.ErrShortWrite) {
		t.Fatal(err)
	}
	expect(t, d, sample.LSN, "first")
}

func TestPositionAdvancesOnlyItsOwnCheckpoint(t *testing.T) {
	d := open(t, t.TempDir())
	must(t, draft(t, d, sample, "first").Commit())
	must(t, d.Advance(sample.LSN+8, sample.Time))
	expect(t, d, sample.LSN+8, "first")
	must(t, draft(t, d, sample, "second").Commit())
	expect(t, d, sample.LSN, "second")
}

func TestEveryFlipAndCutIsNoticed(t *testing.T) {
	d := open(t, t.TempDir())
	must(t, draft(t, d, sample, "body").Commit())
	must(t, d.Advance(sample.LSN+8, sample.Time))
	for _, name := range []string{positionFile, checkpointFile} {
		sound, err := d.root.ReadFile(name)
		must(t, err)
		for i := range sound {
			flipped := []byte(string(sound))
			flipped[i] ^= 1 << (i % 8)
			for _, damaged := range [][]byte{flipped, sound[:i]} {
				must(t, d.root.WriteFile(name, damaged, 0o600))
				if name == positionFile {
					expect(t, d, sample.LSN, "body")
				} else if _, err := d.Read(); err == nil {
					t.Fatalf("damage at byte %d passed", i)
				}
			}
		}
	}
}

func TestReadsVersion1(t *testing.T) {
	path := t.TempDir()
	must(t, os.CopyFS(path, os.DirFS("testdata/version1")))
	d := open(t, path)
	expect(t, d, sample.LSN+8, "a body of version 1")

	data, err := d.root.ReadFile(checkpointFile)
	must(t, err)
	data[11] = 99
	must(t, d.root.WriteFile(checkpointFile, data, 0o600))
	if _, err := d.Read(); err == nil || !strings.Contains(err.Error(), "version 99") {
		t.Errorf("a later version gives %v", err)
	}
}

func TestDirectoryIsPrivateAndLocked(t *testing.T) {
	path := t.TempDir()
	must(t, os.Chmod(path, 0o755))
	d := open(t, path)
	d.Restrict()
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), "another sidecar") {
		t.Errorf("a second Open gives %v", err)
	}
	must(t, draft(t, d, sample, "rows").Commit())
	must(t, d.Advance(sample.LSN, sample.Time))
	must(t, filepath.Walk(path, func(name string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %s", name, info.Mode())
		}
		return err
	}))

	must(t, os.Chmod(path, 0o755))
	must(t, os.WriteFile(filepath.Join(path, "theirs"), nil, 0o600))
	d.Restrict()
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o755 {
		t.Errorf("a shared directory was changed: %v, %v", info.Mode(), err)
	}
	must(t, d.Discard())
	if left, _ := os.ReadDir(path); len(left) != 1 || left[0].Name() != "theirs" {
		t.Errorf("Discard left %v", left)
	}
	d.Close()
	open(t, path)
}

func FuzzRead(f *testing.F) {
	checkpoint, err := os.ReadFile("testdata/version1/" + checkpointFile)
	must(f, err)
	position, err := os.ReadFile("testdata/version1/" + positionFile)
	must(f, err)
	f.Add(checkpoint, position)
	d := open(f, f.TempDir())
	f.Fuzz(func(t *testing.T, checkpoint, position []byte) {
		must(t, d.root.WriteFile(checkpointFile, checkpoint, 0o600))
		must(t, d.root.WriteFile(positionFile, position, 0o600))
		if mark, body, err := read(d); err == nil && (mark.Source != sample.Source || body != "a body of version 1") {
			t.Fatalf("accepted %+v, %q", mark, body)
		}
	})
}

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

var databaseKey = []byte("the key that the database holds")

func text(body string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, body)
		return err
	}
}

func draft(t testing.TB, d *Dir, body string) Commit {
	t.Helper()
	commit, err := d.Write(sample, databaseKey, text(body))
	must(t, err)
	return commit
}

// add commits an entry that is some bytes of WAL past the sample.
func add(t testing.TB, d *Dir, past uint64, save func(io.Writer) error) {
	t.Helper()
	mark := sample
	mark.LSN += past
	commit, err := d.Append(mark, save)
	must(t, err)
	must(t, commit())
}

func read(d *Dir, key []byte) (mark Mark, body string, err error) {
	collect := func(r io.Reader) error {
		data, err := io.ReadAll(r)
		body += string(data)
		return err
	}
	if mark, err = d.Read(); err == nil {
		err = d.Load(key, collect)
	}
	return mark, body, err
}

func expect(t *testing.T, d *Dir, past uint64, want string) {
	t.Helper()
	mark, body, err := read(d, databaseKey)
	if err != nil || mark.Source != sample.Source || mark.LSN != sample.LSN+past || !mark.Time.Equal(sample.Time) || body != want {
		t.Fatalf("%+v, %q, %v; want LSN %d and %q", mark, body, err, sample.LSN+past, want)
	}
}

func files(t *testing.T, d *Dir) (names string) {
	entries, err := os.ReadDir(d.Path())
	must(t, err)
	for _, entry := range entries {
		names += entry.Name() + " "
	}
	return strings.TrimSpace(names)
}

func TestOnlyCommittedCheckpointsCount(t *testing.T) {
	d := open(t, t.TempDir())
	draft(t, d, "abandoned")
	if _, err := d.Read(); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("without a checkpoint: %v", err)
	}
	if _, err := d.Append(sample, nil); err == nil {
		t.Fatal("a journal was begun without a checkpoint")
	}
	must(t, draft(t, d, "first")())
	draft(t, d, "cut short by a crash")
	expect(t, d, 0, "first")
	if _, err := d.Write(sample, databaseKey, func(io.Writer) error { return io.ErrShortWrite }); !errors.Is(err, io.ErrShortWrite) {
		t.Fatal(err)
	}
	expect(t, d, 0, "first")
}

func TestJournalContinuesOnlyItsOwnCheckpoint(t *testing.T) {
	d := open(t, t.TempDir())
	must(t, draft(t, d, "first")())
	add(t, d, 8, text(" one"))
	add(t, d, 16, nil)
	expect(t, d, 16, "first one")
	add(t, d, 24, text(" two"))
	expect(t, d, 24, "first one two")

	journal, err := d.root.ReadFile(journalFile)
	must(t, err)
	must(t, draft(t, d, "second")())
	must(t, d.root.WriteFile(journalFile, journal, 0o600)) // as if a crash had left it
	expect(t, d, 0, "second")
	add(t, d, 8, text(" three"))
	expect(t, d, 8, "second three")
}

func TestEveryFlipAndCutIsNoticed(t *testing.T) {
	d := open(t, t.TempDir())
	must(t, draft(t, d, "body")())
	add(t, d, 8, text(" one"))
	_, firstEntry := d.Size()
	add(t, d, 16, text(" two"))
	for _, name := range []string{journalFile, checkpointFile} {
		sound, err := d.root.ReadFile(name)
		must(t, err)
		for i := range sound {
			flipped := []byte(string(sound))
			flipped[i] ^= 1 << (i % 8)
			for _, damaged := range [][]byte{flipped, sound[:i]} {
				must(t, d.root.WriteFile(name, damaged, 0o600))
				if name == checkpointFile {
					if _, err := d.Read(); err == nil {
						t.Fatalf("damage at byte %d passed", i)
					}
				} else if int64(i) < firstEntry {
					expect(t, d, 0, "body")
				} else {
					expect(t, d, 8, "body one")
				}
			}
		}
	}
}

func TestAnEntryReplacesWhatACrashLeft(t *testing.T) {
	d := open(t, t.TempDir())
	must(t, draft(t, d, "body")())
	add(t, d, 8, text(" one"))
	add(t, d, 16, text(" a long entry that is torn"))
	_, length := d.Size()
	must(t, os.Truncate(filepath.Join(d.Path(), journalFile), length-1))
	expect(t, d, 8, "body one")
	add(t, d, 24, text(" two"))
	expect(t, d, 24, "body one two")
}

func TestReadsEveryVersion(t *testing.T) {
	for directory, body := range map[string]string{"version1": "a body of version 1", "version2": "a body of version 2, and an entry"} {
		path := t.TempDir()
		must(t, os.CopyFS(path, os.DirFS("testdata/"+directory)))
		d := open(t, path)
		expect(t, d, 8, body)
		if d.Appendable(databaseKey) != (directory == "version2") {
			t.Errorf("%s: a journal must continue the current version alone", directory)
		}
		must(t, draft(t, d, "anew")())
		if got := files(t, d); got != checkpointFile {
			t.Errorf("%s: left %s", directory, got)
		}

		data, err := d.root.ReadFile(checkpointFile)
		must(t, err)
		data[11] = 99
		must(t, d.root.WriteFile(checkpointFile, data, 0o600))
		if _, err := d.Read(); err == nil || !strings.Contains(err.Error(), "version 99") {
			t.Errorf("a later version gives %v", err)
		}
	}
}

func TestKeyMovesFromTheDirectoryToTheDatabase(t *testing.T) {
	d := open(t, t.TempDir())
	commit, err := d.Write(sample, nil, text("secret"))
	must(t, err)
	must(t, commit())
	expect(t, d, 0, "secret")
	if !d.Appendable(nil) || d.Appendable(databaseKey) {
		t.Error("a checkpoint under the directory's key must last just until the database has one")
	}

	must(t, draft(t, d, "secret")())
	add(t, d, 8, text("secret"))
	if got := files(t, d); got != "checkpoint journal" {
		t.Errorf("the directory holds %s", got)
	}
	for _, name := range []string{checkpointFile, journalFile} {
		if data, err := d.root.ReadFile(name); err != nil || strings.Contains(string(data), "secret") {
			t.Errorf("%s holds %q, %v", name, data, err)
		}
	}
	for _, key := range [][]byte{nil, []byte("another")} {
		if _, _, err := read(d, key); !errors.Is(err, errWrongKey) {
			t.Errorf("key %q gives %v", key, err)
		}
	}
}

func TestScratchIsAnEncryptedQueue(t *testing.T) {
	scratch, err := open(t, t.TempDir()).Scratch()
	must(t, err)
	defer scratch.Close()
	got := make([]byte, 6)
	for _, want := range []string{"secret", "second"} {
		must(t, text(want)(scratch))
		if _, err := io.ReadFull(scratch, got); err != nil || string(got) != want {
			t.Fatalf("read %q, %v", got, err)
		}
	}
	if _, err := scratch.Closer.(*os.File).ReadAt(got, 0); err != nil || string(got) == "secret" {
		t.Errorf("the file holds %q, %v", got, err)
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
	commit, err := d.Write(sample, nil, text("rows"))
	must(t, err)
	must(t, commit())
	add(t, d, 8, nil)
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
	for directory, second := range map[string]string{"testdata/version1/": positionFile, "testdata/version2/": journalFile} {
		checkpoint, err := os.ReadFile(directory + checkpointFile)
		must(f, err)
		later, err := os.ReadFile(directory + second)
		must(f, err)
		f.Add(checkpoint, later)
	}
	d := open(f, f.TempDir())
	f.Fuzz(func(t *testing.T, checkpoint, later []byte) {
		must(t, d.root.WriteFile(checkpointFile, checkpoint, 0o600))
		must(t, d.root.WriteFile(positionFile, later, 0o600))
		must(t, d.root.WriteFile(journalFile, later, 0o600))
		if mark, body, err := read(d, databaseKey); err == nil && (mark.Source != sample.Source || !strings.HasPrefix(body, "a body of version")) {
			t.Fatalf("accepted %+v, %q", mark, body)
		}
	})
}

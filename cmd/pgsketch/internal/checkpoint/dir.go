package checkpoint

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

const (
	checkpointFile = "checkpoint"
	journalFile    = "journal"
	keyFile        = "key"
	positionFile   = "position"
	draftFile      = "checkpoint.draft"
)

var ourFiles = []string{checkpointFile, journalFile, keyFile, positionFile, draftFile}

// ErrLocked means that another process has the directory open.
var ErrLocked = errors.New("it is locked by another sidecar")

// Dir is a state directory, locked against other processes. Scratch is safe for concurrent use; the
// other methods, and their Commits, are for one goroutine at a time.
type Dir struct {
	root   *os.Root
	handle *os.File // holds the lock
	contents
}

// Open creates the directory if need be, and locks it.
func Open(path string) (*Dir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, err
	}
	d := &Dir{root: root}
	if d.handle, err = root.Open("."); err == nil {
		err = d.claim()
	}
	if err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

func (d *Dir) claim() error {
	if err := syscall.Flock(int(d.handle.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return ErrLocked
	} else if err != nil {
		return fmt.Errorf("lock it: %w", err)
	}
	probe, err := d.Scratch()
	if errors.Is(err, syscall.ENOSPC) {
		return nil // a full disk is survived
	} else if err != nil {
		return err
	}
	return probe.Close()
}

// Restrict closes the directory to other users, if it holds nothing but our files. Those are private
// in any case, so a directory that is shared, or is not ours to change, can stay as it is.
func (d *Dir) Restrict() {
	entries, err := fs.ReadDir(d.root.FS(), ".")
	if err == nil && !slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return !slices.Contains(ourFiles, e.Name()) }) {
		_ = d.handle.Chmod(0o700)
	}
}

// openOwn refuses a file that another user has put there, since it would decide the estimates.
func (d *Dir) openOwn(name string) (*os.File, error) {
	file, err := d.root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0) // a FIFO must not hang us
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && (!info.Mode().IsRegular() || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid()) {
		err = errors.New("it is not a file of this user's")
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// Path returns the path that was opened.
func (d *Dir) Path() string { return d.root.Name() }

// Close releases the lock.
func (d *Dir) Close() {
	d.handle.Close()
	d.root.Close()
}

// Discard removes the checkpoint, its journal and its key.
func (d *Dir) Discard() error {
	d.contents = contents{}
	return errors.Join(d.remove(ourFiles...), d.sync())
}

// Exists reports whether a directory holds a checkpoint, sound or not.
func Exists(path string) bool {
	_, err := os.Stat(filepath.Join(path, checkpointFile))
	return path != "" && err == nil
}

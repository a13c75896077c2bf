// Package checkpoint keeps the sidecar's state in a directory, tied to the place in the WAL that it
// reflects: a checkpoint of the whole state, and a journal of what has changed since. Both are encrypted.
// After a crash the directory holds all that was committed, and perhaps one write more.
package checkpoint

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"time"
)

const bufferSize = 64 << 10

// Source names the database, and the history of its WAL, that a state was built from.
type Source struct {
	System   uint64
	Timeline uint32
	Database uint32
}

// Mark is the point that a state reflects.
type Mark struct {
	Source Source
	LSN    uint64
	// Time is the last moment at which the state is known to have been current.
	Time time.Time
}

// contents describes the checkpoint that was last read or committed, with its journal.
type contents struct {
	checkpoint header
	// last is the header of the journal's last entry, or else the checkpoint's.
	last          header
	journalLength int64
	key           []byte // nil for version 1, and until the checkpoint is loaded
	keyIsLocal    bool
}

// Read returns the mark of the stored state, once its checksums hold. If there is none, the error is
// fs.ErrNotExist.
func (d *Dir) Read() (Mark, error) {
	file, err := d.openOwn(checkpointFile)
	if err != nil {
		return Mark{}, err
	}
	defer file.Close()
	h, err := readHeader(file)
	if err == nil {
		err = h.checkBody(file)
	}
	if err != nil {
		return Mark{}, err
	}
	d.contents = contents{checkpoint: h, last: h}
	if h.Version == plainVersion {
		d.readPosition()
	} else {
		d.readJournal()
	}
	return Mark{Source: h.Source, LSN: d.last.LSN, Time: time.Unix(0, d.last.Time)}, nil
}

// readPosition applies the position file of version 1, if it is sound and belongs to this checkpoint.
// Ignoring it is safe: an older position is either good or behind the slot.
func (d *Dir) readPosition() {
	if file, err := d.openOwn(positionFile); err == nil {
		defer file.Close()
		if later, err := readHeader(file); err == nil && later.ID == d.last.ID && later.LSN >= d.last.LSN {
			d.last = later
		}
	}
}

// Load passes the body of the checkpoint that Read accepted to load, followed by those of its journal's entries.
// key is the database's, or nil if it has none.
func (d *Dir) Load(key []byte, load func(io.Reader) error) error {
	file, err := d.openOwn(checkpointFile)
	if err != nil {
		return err
	}
	defer file.Close()
	var body io.Reader = io.NewSectionReader(file, headerSize, d.checkpoint.BodyLength)
	if d.checkpoint.Version != plainVersion {
		local, err := d.localKey()
		if err != nil {
			return fmt.Errorf("read its key: %w", err)
		}
		if body, d.key, err = decrypt(body, key, local); err != nil {
			return err
		}
		d.keyIsLocal = !bytes.Equal(d.key, key)
	}
	if d.journalLength > 0 {
		journal, err := d.openOwn(journalFile)
		if err != nil {
			return err
		}
		defer journal.Close()
		body = io.MultiReader(body, &journalReader{file: io.NewSectionReader(journal, 0, d.journalLength), key: d.key})
	}
	return load(bufio.NewReaderSize(body, bufferSize))
}

// Size returns the bytes in the checkpoint and in its journal.
func (d *Dir) Size() (checkpoint, journal int64) { return d.checkpoint.BodyLength, d.journalLength }

// Appendable reports whether there is a checkpoint in the form that Write would give it under a key.
func (d *Dir) Appendable(key []byte) bool {
	return d.key != nil && (key == nil && d.keyIsLocal || bytes.Equal(d.key, key))
}

// Commit makes a write durable. After a failure the directory holds the state either before it or after.
type Commit func() error

// Write saves a whole state without waiting for the disk. The state may change again once it returns.
// key is the database's. With nil, a key is kept in the directory.
func (d *Dir) Write(mark Mark, key []byte, save func(io.Writer) error) (Commit, error) {
	written := contents{key: key, keyIsLocal: key == nil}
	if written.keyIsLocal {
		var err error
		if written.key, err = d.makeLocalKey(); err != nil {
			return nil, err
		}
	}
	file, err := d.createDraft()
	if err != nil {
		return nil, err
	}
	if written.checkpoint, err = writeEntry(file, 0, newHeader(rand.Uint64(), mark), written.key, save); err != nil {
		return nil, d.dropDraft(file, err)
	}
	written.last = written.checkpoint
	return func() error {
		if err := d.install(file, checkpointFile); err != nil {
			return err
		}
		d.contents = written
		if written.keyIsLocal {
			return d.remove(journalFile, positionFile)
		}
		return d.remove(journalFile, positionFile, keyFile)
	}, nil
}

// writeEntry writes a body, unless save is nil, and then the header before it.
func writeEntry(file *os.File, offset int64, h header, key []byte, save func(io.Writer) error) (header, error) {
	if save != nil {
		body, sum := io.NewOffsetWriter(file, offset+headerSize), crc32.New(castagnoli)
		buffered := bufio.NewWriterSize(io.MultiWriter(body, sum), bufferSize)
		encrypted, err := encrypt(buffered, key)
		if err == nil {
			err = save(encrypted)
		}
		if err == nil {
			err = buffered.Flush()
		}
		if err != nil {
			return h, err
		}
		h.BodyLength, _ = body.Seek(0, io.SeekCurrent)
		h.BodyChecksum = sum.Sum32()
	}
	_, err := file.WriteAt(h.encode(), offset)
	return h, err
}

func (d *Dir) createDraft() (*os.File, error) {
	_ = d.root.Remove(draftFile) // left by a crash
	return d.root.OpenFile(draftFile, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
}

func (d *Dir) dropDraft(file *os.File, cause error) error {
	file.Close()
	_ = d.root.Remove(draftFile)
	return cause
}

func (d *Dir) install(draft *os.File, name string) error {
	err := errors.Join(draft.Sync(), draft.Close())
	if err == nil {
		err = d.root.Rename(draftFile, name)
	}
	if err != nil {
		return d.dropDraft(draft, err)
	}
	return d.sync()
}

func (d *Dir) sync() error {
	if err := d.handle.Sync(); err != nil {
		return fmt.Errorf("sync the state directory: %w", err)
	}
	return nil
}

func (d *Dir) remove(names ...string) error {
	var errs []error
	for _, name := range names {
		if err := d.root.Remove(name); !errors.Is(err, fs.ErrNotExist) {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

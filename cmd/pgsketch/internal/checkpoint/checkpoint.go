// Package checkpoint keeps the sidecar's state in a directory, tied to the place in the WAL that it
// reflects. After a crash the directory holds the last checkpoint that was committed, or a later one.
package checkpoint

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"time"
)

const bufferSize = 256 << 10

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

// Read returns the mark of the checkpoint, once its checksums hold. If there is none, the error is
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
	d.current = d.advanced(h)
	return Mark{Source: h.Source, LSN: d.current.LSN, Time: time.Unix(0, d.current.Time)}, nil
}

// advanced applies the position file, if it is sound and belongs to this checkpoint. Ignoring it is
// safe: an older position is either good or behind the slot.
func (d *Dir) advanced(h header) header {
	if file, err := d.openOwn(positionFile); err == nil {
		defer file.Close()
		if later, err := readHeader(file); err == nil && later.ID == h.ID && later.LSN >= h.LSN {
			h.LSN, h.Time = later.LSN, later.Time
		}
	}
	return h
}

// Load passes the body of the checkpoint that Read accepted to load.
func (d *Dir) Load(load func(io.Reader) error) error {
	file, err := d.openOwn(checkpointFile)
	if err != nil {
		return err
	}
	defer file.Close()
	return load(bufio.NewReaderSize(io.NewSectionReader(file, headerSize, d.current.BodyLength), bufferSize))
}

// Size returns the length of the body of the checkpoint last read or committed.
func (d *Dir) Size() int64 { return d.current.BodyLength }

// Draft is a checkpoint that is written but not yet durable.
type Draft struct {
	dir    *Dir
	file   *os.File
	header header
}

// Write saves a state without waiting for the disk. The state may change again once it returns.
func (d *Dir) Write(mark Mark, save func(io.Writer) error) (*Draft, error) {
	file, err := d.createDraft()
	if err != nil {
		return nil, err
	}
	body, sum := io.NewOffsetWriter(file, headerSize), crc32.New(castagnoli)
	buffered := bufio.NewWriterSize(io.MultiWriter(body, sum), bufferSize)
	if err = save(buffered); err == nil {
		err = buffered.Flush()
	}
	if err != nil {
		return nil, d.dropDraft(file, err)
	}
	length, _ := body.Seek(0, io.SeekCurrent)
	return &Draft{dir: d, file: file, header: header{
		ID: rand.Uint64(), Source: mark.Source, LSN: mark.LSN, Time: mark.Time.UnixNano(),
		BodyLength: length, BodyChecksum: sum.Sum32(),
	}}, nil
}

// Commit makes the draft the checkpoint, durably. After a failure either it or the last one is in place.
func (draft *Draft) Commit() error {
	if err := draft.dir.install(draft.file, draft.header, checkpointFile); err != nil {
		return err
	}
	draft.dir.current = draft.header
	return nil
}

// Advance records, durably, that the checkpoint's state also reflects a later point.
func (d *Dir) Advance(lsn uint64, at time.Time) error {
	if d.current == (header{}) {
		return errors.New("there is no checkpoint to advance")
	}
	file, err := d.createDraft()
	if err != nil {
		return err
	}
	h := d.current
	h.LSN, h.Time = lsn, at.UnixNano()
	return d.install(file, h, positionFile)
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

func (d *Dir) install(file *os.File, h header, name string) error {
	_, err := file.WriteAt(h.encode(), 0)
	if err == nil {
		err = errors.Join(file.Sync(), file.Close())
	}
	if err == nil {
		err = d.root.Rename(draftFile, name)
	}
	if err != nil {
		return d.dropDraft(file, err)
	}
	if err := d.handle.Sync(); err != nil {
		return fmt.Errorf("sync the state directory: %w", err)
	}
	return nil
}

package checkpoint

import (
	"bufio"
	"errors"
	"io"
	"os"
)

// readJournal finds the entries that continue the checkpoint. What follows the first that does not was
// either never committed, or leaves the position behind the slot.
func (d *Dir) readJournal() {
	file, err := d.openOwn(journalFile)
	if err != nil {
		return
	}
	defer file.Close()
	for in := bufio.NewReaderSize(file, bufferSize); ; {
		h, err := readHeader(in)
		if err != nil || h.ID != d.last.ID+1 || h.checkBody(io.LimitReader(in, h.BodyLength)) != nil {
			return
		}
		d.last, d.journalLength = h, d.journalLength+headerSize+h.BodyLength
	}
}

// journalReader reads the bodies of a journal's entries, one after another.
type journalReader struct {
	file *io.SectionReader
	key  []byte
	next int64     // the offset of the next entry
	body io.Reader // nil between entries
}

func (r *journalReader) Read(p []byte) (int, error) {
	for r.body == nil {
		if r.next == r.file.Size() {
			return 0, io.EOF
		}
		if err := r.openNext(); err != nil {
			return 0, err
		}
	}
	n, err := r.body.Read(p)
	if errors.Is(err, io.EOF) {
		r.body, err = nil, nil
	}
	return n, err
}

func (r *journalReader) openNext() error {
	h, err := readHeader(io.NewSectionReader(r.file, r.next, headerSize))
	if err == nil && h.BodyLength > 0 {
		r.body, _, err = decrypt(io.NewSectionReader(r.file, r.next+headerSize, h.BodyLength), r.key)
	}
	r.next += headerSize + h.BodyLength
	return err
}

// Append is Write for what has changed since the last write. With a nil save, the state is the same and
// reflects a later point.
func (d *Dir) Append(mark Mark, save func(io.Writer) error) (Commit, error) {
	if d.key == nil {
		return nil, errors.New("there is no checkpoint to add to")
	}
	file, err := d.openJournal()
	if err != nil {
		return nil, err
	}
	h, err := writeEntry(file, d.journalLength, newHeader(d.last.ID+1, mark), d.key, save)
	if err != nil {
		file.Close()
		return nil, err
	}
	return func() error {
		err := errors.Join(file.Sync(), file.Close())
		if err == nil && d.journalLength == 0 {
			err = d.sync()
		}
		if err == nil {
			d.last, d.journalLength = h, d.journalLength+headerSize+h.BodyLength
		}
		return err
	}, nil
}

// openJournal cuts off whatever a crash left after the last entry.
func (d *Dir) openJournal() (*os.File, error) {
	if d.journalLength == 0 {
		_ = d.root.Remove(journalFile) // which may be another user's
		return d.root.OpenFile(journalFile, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	}
	file, err := d.root.OpenFile(journalFile, os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	if err := file.Truncate(d.journalLength); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

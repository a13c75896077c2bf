package sidecar

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/checkpoint"
	"github.com/pgsketch/pgsketch/internal/state/changelog"
	"github.com/pgsketch/pgsketch/replication"
)

const (
	// spoolBlock is how much is held in memory, and the unit in which a spool is written and replayed.
	spoolBlock = 256 << 10
	// maxSpool bounds the disk that a build may use. It may be the disk of the server.
	maxSpool = 8 << 30
)

var errSpoolFull = errors.New("more than 8 GiB of changes arrived during the scan")

// spool keeps the changes to a build's tables while the build scans. It starts before the snapshot is
// taken, since the stream may pass the snapshot before we learn where that is. The applier adds to
// it while one other goroutine replays it.
//
// It is a queue of blocks, each after its length, of which all but the last are in a file without a
// name. A change follows its commit LSN and its table, in varints.
type spool struct {
	tables  []*catalog.Table
	layouts []*changelog.Layout
	indexes map[uint32]int
	create  func() (*checkpoint.Scratch, error)

	mu            sync.Mutex
	agreed        []*catalog.Table // by index: the last of the stream's tables found to have the build's shape
	block         []byte
	file          *checkpoint.Scratch
	written, read int64
	err           error
}

func newSpool(tables []*catalog.Table, create func() (*checkpoint.Scratch, error)) *spool {
	s := &spool{tables: tables, indexes: map[uint32]int{}, create: create, agreed: slices.Clone(tables)}
	for i, table := range tables {
		s.indexes[table.OID], s.layouts = i, append(s.layouts, changelog.NewLayout(table, nil))
	}
	return s
}

func (s *spool) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = os.ErrClosed
	if s.file != nil {
		s.file.Close()
	}
}

func (s *spool) add(batch *replication.Batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, change := range batch.Changes {
		index, ours := s.indexes[change.Table.OID]
		if !ours || s.err != nil {
			continue
		}
		if change.Table != s.agreed[index] && !change.Table.SameShape(s.tables[index]) {
			continue // the store knows, and will leave this table out
		}
		s.agreed[index] = change.Table
		s.block = binary.AppendUvarint(s.block, uint64(batch.Commits[i]))
		s.block = s.layouts[index].Append(binary.AppendUvarint(s.block, uint64(index)), &change)
		if len(s.block) >= spoolBlock {
			s.err = s.spill()
		}
	}
}

func (s *spool) spill() (err error) {
	if s.written > maxSpool {
		return errSpoolFull
	}
	if s.file == nil {
		if s.file, err = s.create(); err != nil {
			return err
		}
	}
	for _, part := range [][]byte{binary.LittleEndian.AppendUint64(nil, uint64(len(s.block))), s.block} {
		if _, err := s.file.Write(part); err != nil {
			return err
		}
		s.written += int64(len(part))
	}
	s.block = s.block[:0]
	return nil
}

// next returns the oldest block, and whether it is the last for now.
func (s *spool) next(buffer []byte) (block []byte, last bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return nil, true, s.err
	}
	if s.read == s.written {
		block, s.block = s.block, buffer[:0]
		return block, true, nil
	}
	var header [8]byte
	if _, err := io.ReadFull(s.file, header[:]); err != nil {
		return nil, true, err
	}
	length := int(binary.LittleEndian.Uint64(header[:]))
	block = slices.Grow(buffer[:0], length)[:length]
	_, err = io.ReadFull(s.file, block)
	s.read += int64(len(header) + length)
	return block, false, err
}

// replay passes on the changes so far that committed from a position on, and forgets all of them.
func (s *spool) replay(ctx context.Context, from replication.LSN, apply func([]catalog.Change)) error {
	var (
		block  []byte
		reader blockReader
	)
	for last := false; !last && ctx.Err() == nil; {
		var err error
		if block, last, err = s.next(block); err != nil {
			return fmt.Errorf("keep the changes that arrive during a scan: %w", err)
		}
		for reader.Rest = block; len(reader.Rest) > 0; {
			apply(reader.changes(s.layouts, from))
		}
	}
	return context.Cause(ctx)
}

// blockReader decodes what this process encoded, so it checks nothing.
type blockReader struct {
	changelog.Reader
	batch []catalog.Change
}

// changes returns the next few changes, which are valid until the next call.
func (r *blockReader) changes(layouts []*changelog.Layout, from replication.LSN) []catalog.Change {
	const batchValues = 8 << 10
	r.batch = r.batch[:0]
	for r.Reset(); len(r.Rest) > 0 && r.Values() < batchValues; {
		commit := replication.LSN(r.Uvarint())
		change := r.Next(layouts[r.Uvarint()])
		if commit >= from {
			r.batch = append(r.batch, change)
		}
	}
	return r.batch
}

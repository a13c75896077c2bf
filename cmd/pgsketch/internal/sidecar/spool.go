package sidecar

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/cursor"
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
// name. A change is its commit LSN, table, operation and rows, in varints.
type spool struct {
	tables  []*catalog.Table
	indexes map[uint32]int
	create  func() (*os.File, error)

	mu            sync.Mutex
	agreed        []*catalog.Table // by index: the last of the stream's tables found to have the build's shape
	block         []byte
	file          *os.File
	written, read int64
	err           error
}

func newSpool(tables []*catalog.Table, create func() (*os.File, error)) *spool {
	s := &spool{tables: tables, indexes: map[uint32]int{}, create: create, agreed: slices.Clone(tables)}
	for i, table := range tables {
		s.indexes[table.OID] = i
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
		s.block = append(binary.AppendUvarint(s.block, uint64(index)), byte(change.Op))
		s.block = appendRow(appendRow(s.block, change.Table, change.Old), change.Table, change.New)
		if len(s.block) >= spoolBlock {
			s.err = s.spill()
		}
	}
}

func appendRow(block []byte, table *catalog.Table, row catalog.Row) []byte {
	for i, value := range row {
		switch block = append(block, byte(value.Presence)); {
		case value.Presence != catalog.Present:
		case table.Columns[i].Type.HasBytes():
			block = append(binary.AppendVarint(block, int64(len(value.Bytes))), value.Bytes...)
		default:
			block = binary.AppendVarint(block, value.Num)
		}
	}
	return block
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
	if _, err := s.file.ReadAt(header[:], s.read); err != nil {
		return nil, true, err
	}
	length := int(binary.LittleEndian.Uint64(header[:]))
	block = slices.Grow(buffer[:0], length)[:length]
	_, err = s.file.ReadAt(block, s.read+int64(len(header)))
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
			apply(reader.changes(s.tables, from))
		}
	}
	return context.Cause(ctx)
}

// blockReader decodes what this process encoded, so it checks nothing.
type blockReader struct {
	cursor.Cursor
	batch  []catalog.Change
	values []catalog.Value
}

// changes returns the next few changes, which are valid until the next call.
func (r *blockReader) changes(tables []*catalog.Table, from replication.LSN) []catalog.Change {
	const batchValues = 8 << 10
	r.batch, r.values = r.batch[:0], r.values[:0]
	for len(r.Rest) > 0 && len(r.values) < batchValues {
		commit := replication.LSN(r.Uvarint())
		change := catalog.Change{Table: tables[r.Uvarint()], Op: catalog.Op(r.Uvarint())}
		if change.Op == catalog.Update || change.Op == catalog.Delete {
			change.Old = r.row(change.Table)
		}
		if change.Op == catalog.Update || change.Op == catalog.Insert {
			change.New = r.row(change.Table)
		}
		if commit >= from {
			r.batch = append(r.batch, change)
		}
	}
	return r.batch
}

func (r *blockReader) row(table *catalog.Table) catalog.Row {
	start := len(r.values)
	for _, column := range table.Columns {
		value := catalog.Value{Presence: catalog.Presence(r.Uvarint())}
		if value.Presence == catalog.Present {
			number := r.Varint()
			if column.Type.HasBytes() {
				value.Bytes = r.Take(int(number))
			} else {
				value.Num = number
			}
		}
		r.values = append(r.values, value)
	}
	return r.values[start:len(r.values):len(r.values)]
}

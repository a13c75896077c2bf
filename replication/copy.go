package replication

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/cursor"
)

const (
	chunkBytes  = 128 << 10
	chunksAhead = 8
)

// copyOut runs a COPY, reading it on one goroutine while the caller's parses.
func copyOut(ctx context.Context, conn *pgconn.PgConn, statement string, parser *copyParser) error {
	chunks := &chunker{full: make(chan []byte, chunksAhead), empty: make(chan []byte, chunksAhead+2)}
	var copyErr error
	go func() {
		defer close(chunks.full)
		_, copyErr = conn.CopyTo(ctx, chunks, statement)
		if copyErr == nil {
			chunks.full <- chunks.filling
		}
	}()

	var err error
	for chunk := range chunks.full {
		if err != nil {
			continue
		}
		if err = parser.parse(chunk); err != nil && !chunks.endsSoon() {
			// Should the request fail, the rest is read and dropped.
			_ = conn.CancelRequest(ctx)
		}
		if cap(chunk) <= 2*chunkBytes {
			chunks.empty <- chunk[:0]
		}
	}
	switch {
	case err != nil:
		return err
	case copyErr != nil:
		return fmt.Errorf("copy %s: %w", parser.leaf, copyErr)
	case !parser.finished:
		return parser.malformed(errShort)
	}
	return nil
}

// chunker gathers rows into chunks. The server sends each row in a message of its own, so no row is split.
type chunker struct {
	filling     []byte
	full, empty chan []byte
}

func (c *chunker) Write(row []byte) (int, error) {
	if len(c.filling) >= chunkBytes {
		c.full <- c.filling
		select {
		case c.filling = <-c.empty:
		default:
			c.filling = make([]byte, 0, chunkBytes+chunkBytes/8)
		}
	}
	c.filling = append(c.filling, row...)
	return len(row), nil
}

// endsSoon drops a few chunks and reports whether they were the last. A cancellation leaves an error
// in the server's log, which is not worth it for the end of a table.
func (c *chunker) endsSoon() bool {
	for range 4 * chunksAhead {
		if _, more := <-c.full; !more {
			return true
		}
	}
	return false
}

// copyParser reads the binary format of COPY.
type copyParser struct {
	leaf    *catalog.Leaf
	columns []int
	each    func(catalog.Row) error

	row               catalog.Row
	scratch           []byte
	started, finished bool
}

func newCopyParser(leaf *catalog.Leaf, columns []int, each func(catalog.Row) error) *copyParser {
	p := &copyParser{leaf: leaf, columns: columns, each: each, row: make(catalog.Row, len(leaf.Columns))}
	forget(p.row)
	return p
}

func (p *copyParser) parse(chunk []byte) error {
	const signature, trailer = "PGCOPY\n\xff\r\n\x00", 0xffff
	c := cursor.Cursor{Rest: chunk}
	if !p.started {
		p.started = true
		if string(c.Take(len(signature))) != signature || c.Uint32() != 0 {
			return p.malformed(errUnknownKind)
		}
		c.Take(int(c.Uint32())) // header extension
	}
	for len(c.Rest) > 0 {
		width := c.Uint16()
		p.finished = width == trailer
		if p.finished {
			break
		}
		if int(width) != len(p.columns) {
			return p.malformed(errWidth)
		}
		if err := p.readRow(&c); err != nil {
			return p.malformed(err)
		}
		if err := p.each(p.row); err != nil {
			return err
		}
	}
	return nil
}

// readRow is the inner loop of a scan, so it reads the commonest types in place.
func (p *copyParser) readRow(c *cursor.Cursor) (err error) {
	p.scratch = p.scratch[:0]
	rest := c.Rest
	for _, i := range p.columns {
		if len(rest) < 4 {
			return errShort
		}
		value, length := &p.row[i], int(int32(binary.BigEndian.Uint32(rest)))
		rest = rest[4:]
		if length == -1 {
			*value = catalog.Value{Presence: catalog.Null}
			continue
		} else if length < 0 || length > len(rest) {
			return errShort
		}
		data := rest[:length:length]
		rest, value.Presence = rest[length:], catalog.Present
		switch as := p.leaf.Columns[i].Type; {
		case as == catalog.Int4 && length == 4:
			value.Num = int64(int32(binary.BigEndian.Uint32(data)))
		case length == 8 && (as == catalog.Int8 || as == catalog.Timestamp || as == catalog.TimestampTZ):
			value.Num = int64(binary.BigEndian.Uint64(data))
		case as == catalog.Text:
			value.Bytes = data
		default:
			if *value, err = catalog.Decode(as, data, &p.scratch); err != nil {
				return err
			}
		}
	}
	c.Rest = rest
	return nil
}

func (p *copyParser) malformed(err error) error {
	return fmt.Errorf("%w: copy of %s: %w", ErrMalformed, p.leaf, err)
}

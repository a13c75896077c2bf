package replication

import (
	"bytes"
	"encoding/binary"
)

// cursor reads big-endian fields. Past the end it yields zeros and is spoiled, so that a parser
// checks once.
type cursor struct {
	rest    []byte
	spoiled bool
}

func (c *cursor) bytes(n int) []byte {
	if n < 0 || n > len(c.rest) {
		c.rest, c.spoiled = nil, true
		return nil
	}
	field := c.rest[:n:n]
	c.rest = c.rest[n:]
	return field
}

func (c *cursor) byte() byte {
	if field := c.bytes(1); len(field) == 1 {
		return field[0]
	}
	return 0
}

func (c *cursor) uint16() uint16 {
	if field := c.bytes(2); len(field) == 2 {
		return binary.BigEndian.Uint16(field)
	}
	return 0
}

func (c *cursor) uint32() uint32 {
	if field := c.bytes(4); len(field) == 4 {
		return binary.BigEndian.Uint32(field)
	}
	return 0
}

func (c *cursor) lsn() LSN { return LSN(c.uint32())<<32 | LSN(c.uint32()) }

func (c *cursor) skipString() {
	c.bytes(bytes.IndexByte(c.rest, 0))
	c.byte()
}

// Package cursor takes fields off the front of bytes that may be cut short.
package cursor

import (
	"bytes"
	"encoding/binary"
)

// Cursor gives zeros once a read has passed the end, so that a parser checks Failed once.
type Cursor struct {
	Rest   []byte
	Failed bool
}

// Fail drops the rest of the input.
func (c *Cursor) Fail() { c.Rest, c.Failed = nil, true }

// Take returns the next n bytes, which alias the input.
func (c *Cursor) Take(n int) []byte {
	if n < 0 || n > len(c.Rest) {
		c.Fail()
		return nil
	}
	field := c.Rest[:n:n]
	c.Rest = c.Rest[n:]
	return field
}

// Byte reads one byte.
func (c *Cursor) Byte() byte {
	if field := c.Take(1); len(field) == 1 {
		return field[0]
	}
	return 0
}

// Uint16 reads a big-endian integer.
func (c *Cursor) Uint16() uint16 {
	if field := c.Take(2); len(field) == 2 {
		return binary.BigEndian.Uint16(field)
	}
	return 0
}

// Uint32 reads a big-endian integer.
func (c *Cursor) Uint32() uint32 {
	if field := c.Take(4); len(field) == 4 {
		return binary.BigEndian.Uint32(field)
	}
	return 0
}

// Uint64 reads a big-endian integer.
func (c *Cursor) Uint64() uint64 { return uint64(c.Uint32())<<32 | uint64(c.Uint32()) }

// Uvarint reads an unsigned varint.
func (c *Cursor) Uvarint() uint64 {
	value, length := binary.Uvarint(c.Rest)
	if length <= 0 {
		c.Fail()
		return 0
	}
	c.Rest = c.Rest[length:]
	return value
}

// Varint reads a zigzag varint.
func (c *Cursor) Varint() int64 {
	value := c.Uvarint()
	return int64(value>>1) ^ -int64(value&1)
}

// CString reads a string and the zero byte that ends it.
func (c *Cursor) CString() []byte {
	text := c.Take(bytes.IndexByte(c.Rest, 0))
	c.Byte()
	return text
}

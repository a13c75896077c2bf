package sketchkit

import (
	"encoding"
	"encoding/binary"
	"fmt"

	"github.com/pgsketch/pgsketch/internal/base/cursor"
	"github.com/pgsketch/pgsketch/sketch"
)

// Format opens every encoding: a four-letter name, then a version byte. Varints follow.
type Format struct {
	Name    string
	Version byte
}

// Append starts an encoding.
func (f Format) Append(b []byte) []byte { return append(append(b, f.Name...), f.Version) }

// Open starts to decode data.
func (f Format) Open(data []byte) *Reader {
	n := len(f.Name)
	switch {
	case len(data) <= n || string(data[:n]) != f.Name:
		return &Reader{err: fmt.Errorf("%w: it does not start with %q", sketch.ErrEncoding, f.Name)}
	case data[n] != f.Version:
		return &Reader{err: fmt.Errorf("%w: %s version %d, but this build reads version %d",
			sketch.ErrEncoding, f.Name, data[n], f.Version)}
	}
	return &Reader{name: f.Name, in: cursor.Cursor{Rest: data[n+1:]}}
}

// Reader decodes fields. After its first error it returns the least values allowed, and Close reports it.
type Reader struct {
	name string
	in   cursor.Cursor
	err  error
}

// Len returns the number of bytes left.
func (r *Reader) Len() int { return len(r.in.Rest) }

// Require fails the reader unless ok, and reports whether all is still well.
func (r *Reader) Require(ok bool) bool {
	if !ok && r.err == nil {
		r.in.Fail()
		r.err = fmt.Errorf("%w: %s is cut short or damaged", sketch.ErrEncoding, r.name)
	}
	return r.err == nil
}

// Uint reads an unsigned varint.
func (r *Reader) Uint() uint64 {
	x := r.in.Uvarint()
	r.Require(!r.in.Failed)
	return x
}

// Int reads a signed varint.
func (r *Reader) Int() int64 {
	x := r.in.Varint()
	r.Require(!r.in.Failed)
	return x
}

// Between reads an unsigned varint that must lie in [low, high].
func (r *Reader) Between(low, high int) int {
	x := r.Uint()
	if !r.Require(x >= uint64(low) && x <= uint64(high)) {
		return low
	}
	return int(x)
}

// Count reads the number of elements that follow, each of at least the given bytes.
func (r *Reader) Count(each int) int { return r.Between(0, r.Len()/each) }

// Bool reads what AppendBool wrote.
func (r *Reader) Bool() bool { return r.Between(0, 1) == 1 }

// Bytes reads what AppendBytes wrote. The result aliases the input.
func (r *Reader) Bytes() []byte {
	field := r.in.Take(r.Count(1))
	r.Require(!r.in.Failed)
	return field
}

// Nested reads what AppendNested wrote.
func (r *Reader) Nested(into encoding.BinaryUnmarshaler) {
	if field := r.Bytes(); r.err == nil {
		r.err = into.UnmarshalBinary(field)
		if r.err != nil {
			r.in.Fail()
		}
	}
}

// Close returns the first error. Bytes left over are one.
func (r *Reader) Close() error {
	r.Require(len(r.in.Rest) == 0)
	return r.err
}

// AppendUints encodes unsigned varints.
func AppendUints[T int | uint64](b []byte, values ...T) []byte {
	for _, x := range values {
		b = binary.AppendUvarint(b, uint64(x))
	}
	return b
}

// AppendBool encodes a flag.
func AppendBool(b []byte, flag bool) []byte {
	if flag {
		return append(b, 1)
	}
	return append(b, 0)
}

// AppendBytes encodes a field after its length.
func AppendBytes(b, field []byte) []byte { return append(AppendUints(b, len(field)), field...) }

// AppendNested encodes one sketch inside another.
func AppendNested(b []byte, inner encoding.BinaryAppender) []byte {
	field, _ := inner.AppendBinary(nil) // no sketch fails to encode
	return AppendBytes(b, field)
}

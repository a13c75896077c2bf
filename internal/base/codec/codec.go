// Package codec reads and writes the little-endian fields of a checkpoint's body.
//
// Errors are sticky: after the first one, writes do nothing and reads give zeros, so that callers
// check once. A Reader allocates only as data really arrives, whatever a damaged length claims.
package codec

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
)

// ErrCorrupt marks input that no Writer of this version produced.
var ErrCorrupt = errors.New("corrupt state")

// chunkLen is how many elements of a slice are converted at a time.
const chunkLen = 8192

// Number is a fixed-size element of a stored slice.
type Number interface {
	uint8 | int8 | int16 | int32 | int64 | uint32 | uint64 | float32 | float64
}

// Writer writes fields.
type Writer struct {
	out     *bufio.Writer
	scratch []byte
	err     error
}

// NewWriter returns a Writer to out. Call Flush at the end.
func NewWriter(out io.Writer) *Writer { return &Writer{out: bufio.NewWriter(out)} }

// Flush writes what is buffered and returns the first error.
func (w *Writer) Flush() error {
	if w.err != nil {
		return w.err
	}
	return w.out.Flush()
}

// Check records err, if it is the first.
func (w *Writer) Check(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *Writer) emit(data []byte) {
	w.scratch = data[:0]
	_, err := w.out.Write(data)
	w.Check(err)
}

// Uint writes an unsigned integer as a varint.
func (w *Writer) Uint(v uint64) { w.emit(binary.AppendUvarint(w.scratch, v)) }

// Int writes a signed integer as a zigzag varint.
func (w *Writer) Int(v int64) { w.emit(binary.AppendVarint(w.scratch, v)) }

// Len writes a length, a count or an index.
func (w *Writer) Len(n int) { w.Uint(uint64(n)) }

// Float writes the bits of a float64.
func (w *Writer) Float(v float64) { w.Uint(math.Float64bits(v)) }

// Bool writes a flag and returns it, for optional parts.
func (w *Writer) Bool(v bool) bool {
	if v {
		w.Uint(1)
	} else {
		w.Uint(0)
	}
	return v
}

// Text writes a length and the bytes.
func (w *Writer) Text(s string) { WriteSlice(w, []byte(s)) }

// WriteSlice writes a length and the elements.
func WriteSlice[T Number](w *Writer, values []T) {
	w.Len(len(values))
	for chunk := range slices.Chunk(values, chunkLen) {
		data, err := binary.Append(w.scratch, binary.LittleEndian, chunk)
		w.Check(err)
		w.emit(data)
	}
}

// Reader reads what a Writer wrote.
type Reader struct {
	// Version is that of the format, for whoever reads a part that has changed. 0 means the latest.
	Version uint64

	in      *bufio.Reader
	scratch []byte
	err     error
}

// NewReader returns a Reader of in, which it may read beyond the last field.
func NewReader(in io.Reader) *Reader { return &Reader{in: bufio.NewReader(in)} }

// More reports whether a sound Reader has any input left.
func (r *Reader) More() bool {
	_, err := r.in.Peek(1)
	if !errors.Is(err, io.EOF) {
		r.Check(err)
	}
	return err == nil && r.err == nil
}

// Err returns the first error.
func (r *Reader) Err() error { return r.err }

// Check records err, if it is the first.
func (r *Reader) Check(err error) {
	if r.err == nil && err != nil {
		r.err = fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
}

// Require fails the Reader unless ok, and reports whether it is still sound.
func (r *Reader) Require(ok bool, what string) bool {
	if !ok {
		r.Check(errors.New("bad " + what))
	}
	return r.err == nil
}

// Uint reads an unsigned integer.
func (r *Reader) Uint() uint64 {
	if r.err != nil {
		return 0
	}
	v, err := binary.ReadUvarint(r.in)
	r.Check(err)
	if err != nil {
		return 0
	}
	return v
}

// Int reads a signed integer.
func (r *Reader) Int() int64 {
	v := r.Uint()
	return int64(v>>1) ^ -int64(v&1)
}

// Len reads a length, a count or an index.
func (r *Reader) Len() int {
	if v := r.Uint(); r.Require(v <= math.MaxInt32, "length") {
		return int(v)
	}
	return 0
}

// Each reads a count and yields that many times, stopping at the first error.
func (r *Reader) Each(yield func() bool) {
	for n := r.Len(); n > 0 && r.err == nil && yield(); n-- {
	}
}

// Float reads a float64, which is never NaN.
func (r *Reader) Float() float64 {
	if v := math.Float64frombits(r.Uint()); r.Require(!math.IsNaN(v), "number") {
		return v
	}
	return 0
}

// Bool reads a flag.
func (r *Reader) Bool() bool { return r.Uint() != 0 }

// Text reads a string.
func (r *Reader) Text() string { return string(ReadSlice[byte](r)) }

// ReadSlice reads a slice.
func ReadSlice[T Number](r *Reader) []T {
	var values []T
	size := binary.Size(T(0))
	for total := r.Len(); len(values) < total; {
		done, n := len(values), min(total-len(values), chunkLen)
		r.scratch = slices.Grow(r.scratch[:0], n*size)[:n*size]
		_, err := io.ReadFull(r.in, r.scratch)
		r.Check(err)
		if err != nil {
			return nil
		}
		if done+n > cap(values) {
			values = append(make([]T, 0, min(total, 8*(done+n))), values...)
		}
		values = values[:done+n]
		_, err = binary.Decode(r.scratch, binary.LittleEndian, values[done:])
		r.Check(err)
	}
	return values
}

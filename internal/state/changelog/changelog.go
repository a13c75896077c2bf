// Package changelog encodes row changes, for the journal and for the spool of a build.
//
// A change is its operation in a byte, then its old row and its new one, where it has them. A row has a byte for
// each column that is read, followed by
//
//	0  a number, as a zigzag varint     3  a length, as a varint, and the bytes
//	1  nothing: NULL                    4  a hash of 8 bytes, big-endian
//	2  nothing: unknown
package changelog

import (
	"encoding/binary"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/cursor"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
)

const (
	tagNumber = iota
	tagNull
	tagUnknown
	tagBytes
	tagHash
)

// Layout says how the rows of one table are encoded.
type Layout struct {
	table  *catalog.Table
	fields []field
}

type field struct {
	column int
	typ    catalog.Type
	tag    byte
}

// NewLayout returns the layout that hashes some columns. Those of unsupported types are left out, unless they
// identify the row: then they are hashed too.
func NewLayout(table *catalog.Table, hashed []int) *Layout {
	l := &Layout{table: table}
	for i, column := range table.Columns {
		f := field{i, column.Type, tagNumber}
		switch {
		case column.Type == catalog.Unsupported && !slices.Contains(table.Key, i):
			continue
		case column.Type == catalog.Unsupported || slices.Contains(hashed, i):
			f.tag = tagHash
		case column.Type.HasBytes():
			f.tag = tagBytes
		}
		l.fields = append(l.fields, f)
	}
	return l
}

func hasOld(op catalog.Op) bool { return op == catalog.Update || op == catalog.Delete }
func hasNew(op catalog.Op) bool { return op == catalog.Update || op == catalog.Insert }

// Append encodes a change.
func (l *Layout) Append(data []byte, change *catalog.Change) []byte {
	data = append(data, byte(change.Op))
	if hasOld(change.Op) {
		data = l.appendRow(data, change.Old)
	}
	if hasNew(change.Op) {
		data = l.appendRow(data, change.New)
	}
	return data
}

func (l *Layout) appendRow(data []byte, row catalog.Row) []byte {
	for _, f := range l.fields {
		switch value := &row[f.column]; {
		case value.Presence == catalog.Null:
			data = append(data, tagNull)
		case value.Presence == catalog.Unknown:
			data = append(data, tagUnknown)
		case f.tag == tagNumber:
			data = binary.AppendVarint(append(data, tagNumber), value.Num)
		case f.tag == tagHash || freetext.IsHashed(*value):
			data = binary.BigEndian.AppendUint64(append(data, tagHash), f.typ.Key(*value))
		default:
			data = append(binary.AppendUvarint(append(data, tagBytes), uint64(len(value.Bytes))), value.Bytes...)
		}
	}
	return data
}

// Reader decodes changes. They alias its input, and are valid until Reset.
type Reader struct {
	cursor.Cursor
	values []catalog.Value
}

// Reset lets later changes use the memory of earlier ones.
func (r *Reader) Reset() { r.values = r.values[:0] }

// Values returns how many values have been read since Reset.
func (r *Reader) Values() int { return len(r.values) }

// Next returns a change, which is usable only if the reader has not failed.
func (r *Reader) Next(l *Layout) catalog.Change {
	change := catalog.Change{Table: l.table, Op: catalog.Op(r.Byte())}
	if change.Op > catalog.Truncate {
		r.Fail()
	}
	if hasOld(change.Op) {
		change.Old = r.row(l)
	}
	if hasNew(change.Op) {
		change.New = r.row(l)
	}
	return change
}

func (r *Reader) row(l *Layout) catalog.Row {
	start := len(r.values)
	for range l.table.Columns {
		r.values = append(r.values, catalog.Value{Presence: catalog.Unknown})
	}
	row := slices.Clip(r.values[start:])
	for _, f := range l.fields {
		switch tag := r.Byte(); {
		case tag == tagUnknown:
		case tag == tagNull:
			row[f.column].Presence = catalog.Null
		case tag == tagNumber && f.tag == tagNumber:
			row[f.column] = catalog.Value{Num: r.Varint()}
		case tag == tagBytes && f.tag != tagNumber:
			row[f.column] = catalog.Value{Bytes: r.Take(int(r.Uvarint()))}
		case tag == tagHash && (freetext.Is(f.typ) || f.typ == catalog.Unsupported):
			row[f.column] = catalog.Value{Num: int64(r.Uint64())}
		default:
			r.Fail()
		}
	}
	return row
}

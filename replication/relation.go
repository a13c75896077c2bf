package replication

import (
	"errors"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/cursor"
)

// The ways in which data is ErrMalformed.
var (
	errShort       = errors.New("it ends early")
	errUnknownKind = errors.New("it has an unknown kind of part")
	errOrder       = errors.New("it is out of order")
	errUndescribed = errors.New("its table has not been described")
	errWidth       = errors.New("it has the wrong number of columns")
)

// relation is a table as the stream last described it, which is as it was when its rows were written.
type relation struct {
	fullIdentity bool
	sent         []sentColumn

	leaf    *catalog.Leaf // the last that it was compared with
	matches bool
	later   []int // the leaf's columns that were added after these rows were written
}

type sentColumn struct {
	name    string
	typeOID uint32
	isKey   bool

	index int // in the leaf's Columns
	as    catalog.Type
}

func readRelation(c *cursor.Cursor) *relation {
	c.CString() // schema
	c.CString() // name
	r := &relation{fullIdentity: c.Byte() == 'f'}
	for count := c.Uint16(); count > 0 && !c.Failed; count-- {
		r.sent = append(r.sent, sentColumn{isKey: c.Byte()&1 != 0, name: string(c.CString()), typeOID: c.Uint32()})
		c.Uint32() // type modifier
	}
	return r
}

// bind maps the sent columns to a leaf's, and reports whether the two shapes agree. It goes by
// position, so a rename costs nothing. A column that is replaced by one of the same type passes here,
// but has a new attribute number in the catalog.
func (r *relation) bind(leaf *catalog.Leaf, mayBeOlder bool) bool {
	if leaf != r.leaf {
		r.leaf = leaf
		r.matches = leaf != nil && r.mapColumns(mayBeOlder)
	}
	return r.matches
}

func (r *relation) mapColumns(mayBeOlder bool) bool {
	rest, renamed := r.sent, false
	r.later = nil
	for i, column := range r.leaf.Columns {
		if r.leaf.Formats[i] == catalog.Omitted {
			continue
		}
		// A table that has just lost a column is narrower too. The names tell the two apart.
		if len(rest) == 0 && mayBeOlder && !renamed && !slices.Contains(r.leaf.Key, i) {
			r.later = append(r.later, i)
			continue
		}
		if len(rest) == 0 || rest[0].typeOID != column.TypeOID ||
			!r.fullIdentity && rest[0].isKey != slices.Contains(r.leaf.Key, i) {
			return false
		}
		rest[0].index, rest[0].as = i, column.Type
		rest, renamed = rest[1:], renamed || rest[0].name != column.Name
	}
	return len(rest) == 0 && r.fullIdentity == r.leaf.FullIdentity
}

// isWider reports whether the rows have more columns than a leaf's would.
func (r *relation) isWider(leaf *catalog.Leaf) bool {
	width := 0
	for _, format := range leaf.Formats {
		if format != catalog.Omitted {
			width++
		}
	}
	return len(r.sent) > width
}

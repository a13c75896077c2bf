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
}

type sentColumn struct {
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
		isKey := c.Byte()&1 != 0
		c.CString()
		r.sent = append(r.sent, sentColumn{isKey: isKey, typeOID: c.Uint32()})
		c.Uint32() // type modifier
	}
	return r
}

// bind maps the sent columns to a leaf's, and reports whether the two shapes agree. It goes by
// position, so a rename costs nothing. A column that is replaced by one of the same type passes here,
// but has a new attribute number in the catalog.
func (r *relation) bind(leaf *catalog.Leaf) bool {
	if leaf != r.leaf {
		r.leaf = leaf
		r.matches = leaf != nil && r.mapColumns()
	}
	return r.matches
}

func (r *relation) mapColumns() bool {
	rest := r.sent
	for i, column := range r.leaf.Columns {
		if r.leaf.Formats[i] == catalog.Omitted {
			continue
		}
		if len(rest) == 0 || rest[0].typeOID != column.TypeOID ||
			!r.fullIdentity && rest[0].isKey != slices.Contains(r.leaf.Key, i) {
			return false
		}
		rest[0].index, rest[0].as = i, column.Type
		rest = rest[1:]
	}
	return len(rest) == 0 && r.fullIdentity == r.leaf.FullIdentity
}

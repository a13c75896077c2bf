// Package keptrows keeps rows of one table in compact columns, and filters them with vector kernels.
//
// Rows are only ever appended. Deleting one appends its position to a list, and Compact closes the gaps.
// So a snapshot costs little more than the lengths of these arrays, and whatever is derived from the rows
// can catch up by looking at their ends.
package keptrows

import (
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/simd"
)

// minDead is how many deleted rows are always tolerated, so that a small, busy table is not rewritten
// after every few updates.
const minDead = 1024

// settledRows is enough for a serial key to have outgrown 16 bits.
const settledRows = 1 << 15

// Store holds rows. Reads may run concurrently; writes may not. Reads of a Snapshot may run beside writes.
type Store struct {
	columns []*column // nil for one that is dropped, or of an unsupported type
	ids     []uint64  // a hash of each row's identity
	dead    []uint32  // deleted positions, in order of deletion
	deadSet pagedSet
	// numbering is replaced whenever positions change.
	numbering *numbering
	// live is set in a snapshot, where the bitmap of the rows is worked out at most once.
	live func() Bitmap
	// expected is how many rows are thought to be coming.
	expected int
	atOnce   bool

	// Rows are chained by id, from the first delete on: a table that only grows never pays for it.
	heads, next []uint32 // position + 1
}

// New returns an empty store for a table. Pinned columns keep their text however long it is.
func New(table *catalog.Table, pinned []int) *Store {
	s := &Store{columns: make([]*column, len(table.Columns)), numbering: newNumbering()}
	for i, c := range table.Columns {
		if c.Type != catalog.Unsupported {
			s.columns[i] = newColumn(c.Type, slices.Contains(pinned, i))
		}
	}
	return s
}

// NewPartial returns an empty store for just some columns, which are pinned.
func NewPartial(table *catalog.Table, columns []int) *Store {
	s := &Store{columns: make([]*column, len(table.Columns)), numbering: newNumbering()}
	for _, i := range columns {
		s.columns[i] = newColumn(table.Columns[i].Type, true)
	}
	return s
}

// AddColumn appends a column in which every row has one value.
func (s *Store) AddColumn(typ catalog.Type, value catalog.Value) {
	var c *column
	if typ != catalog.Unsupported {
		c = newColumn(typ, false)
		c.data.reserve(cap(s.ids))
		for position := range s.Len() {
			c.append(&value, position-1)
			if value.Presence == catalog.Present {
				value.Presence = catalog.Unknown // which copies the row before
			}
		}
	}
	s.columns = append(s.columns, c)
}

// Len returns the number of positions, deleted rows included.
func (s *Store) Len() int { return len(s.ids) }

// Live returns the number of rows.
func (s *Store) Live() int { return len(s.ids) - len(s.dead) }

// IsLive reports whether a position holds a row that is not deleted.
func (s *Store) IsLive(position int) bool { return position < len(s.ids) && !s.deadSet.has(position) }

// liveBitmap returns the positions of the rows. It must not be changed.
func (s *Store) liveBitmap() Bitmap {
	if s.live != nil {
		return s.live()
	}
	return s.findLive()
}

func (s *Store) findLive() Bitmap {
	live := make(Bitmap, words(s.Len()))
	live.invert()
	s.keepLive(live)
	return live
}

// keepLive clears the bits of deleted rows, and those past the end.
func (s *Store) keepLive(b Bitmap) {
	s.deadSet.removeFrom(b)
	if used := s.Len() % 64; used != 0 {
		b[len(b)-1] &= 1<<used - 1
	}
}

// ID returns the identity of the row at a position.
func (s *Store) ID(position int) uint64 { return s.ids[position] }

// Has reports whether a column can be read: its keys, and with needsText its bytes as well.
func (s *Store) Has(column int, needsText bool) bool {
	c := s.columns[column]
	return c != nil && !c.lossy && (!needsText || c.dict == nil || !c.dict.keysOnly)
}

// Pin makes some columns keep their text, if they still have it.
func (s *Store) Pin(columns []int) {
	for _, column := range columns {
		if s.Holds(column) && !s.NeedsPin(column) {
			s.columns[column].pinned = true
		}
	}
}

// Expect says how many rows are coming. Up to there the columns grow by doubling or, with atOnce, in one step as
// soon as their widths have settled. Fresh memory costs a scan more than decoding does.
func (s *Store) Expect(rows int, atOnce bool) { s.expected, s.atOnce = rows+rows/64, atOnce }

func (s *Store) reserve(n int) {
	s.ids = reserved(s.ids, n)
	for _, c := range s.columns {
		if c != nil {
			c.data.reserve(n)
		}
	}
}

// Append adds a row. Unknown values are copied from position old, which may be deleted, unless it is -1.
func (s *Store) Append(id uint64, row catalog.Row, old int) {
	if n := len(s.ids); n == cap(s.ids) && n < s.expected {
		if s.atOnce && n >= settledRows {
			n = s.expected
		}
		s.reserve(min(2*n+minDead, s.expected))
	}
	for i, c := range s.columns {
		if c != nil {
			c.append(&row[i], old)
		}
	}
	s.ids = append(s.ids, id)
	if s.heads == nil {
		return
	}
	s.next = append(s.next, 0)
	if len(s.ids) > 2*len(s.heads) {
		s.heads, s.next = nil, nil
	} else {
		s.chain(len(s.ids) - 1)
	}
}

func (s *Store) head(id uint64) *uint32 { return &s.heads[simd.Mix(id)&uint64(len(s.heads)-1)] }

func (s *Store) chain(position int) {
	head := s.head(s.ids[position])
	s.next[position], *head = *head, uint32(position+1)
}

// link returns the link that leads to a row with an id, or the zero link that ends its chain.
func (s *Store) link(id uint64) *uint32 {
	if s.heads == nil {
		size := 16
		for size < len(s.ids) {
			size *= 2
		}
		s.heads, s.next = make([]uint32, size), make([]uint32, len(s.ids), cap(s.ids))
		for position := range s.ids {
			if s.IsLive(position) {
				s.chain(position)
			}
		}
	}
	link := s.head(id)
	for *link != 0 && s.ids[*link-1] != id {
		link = &s.next[*link-1]
	}
	return link
}

// Find returns the position of a row with an id, or -1. It counts as a write.
func (s *Store) Find(id uint64) int { return int(*s.link(id)) - 1 }

// Delete removes one row with an id and returns its position, or -1. The row stays readable until Compact.
func (s *Store) Delete(id uint64) int {
	link := s.link(id)
	position := int(*link) - 1
	if position >= 0 {
		*link = s.next[position]
		s.deadSet.add(position)
		s.dead = append(s.dead, uint32(position))
	}
	return position
}

// Value returns one column of a row. It is hashed or Unknown where the value is not kept.
func (s *Store) Value(position, column int) catalog.Value {
	if s.columns[column] == nil {
		return catalog.Value{Presence: catalog.Unknown}
	}
	return s.columns[column].value(position)
}

// Fill gives the Unknown values of row those of the row at a position.
func (s *Store) Fill(row catalog.Row, position int) {
	for i := range row {
		if row[i].Presence == catalog.Unknown {
			row[i] = s.Value(position, i)
		}
	}
}

// Key returns the join key of some columns of a row. ok is false if one is NULL.
func (s *Store) Key(position int, columns []int) (key uint64, ok bool) {
	for i, column := range columns {
		c := s.columns[column]
		if c.nulls.has(position) {
			return 0, false
		}
		if part := c.key(position); i == 0 {
			key = part
		} else {
			key = keymap.Combine(key, part)
		}
	}
	return key, true
}

// RowKey is Store.Key for a row that is not stored. ok is false if a column is NULL or Unknown.
func RowKey(table *catalog.Table, row catalog.Row, columns []int) (key uint64, ok bool) {
	for i, column := range columns {
		if row[column].Presence != catalog.Present {
			return 0, false
		}
		if part := table.Columns[column].Type.Key(row[column]); i == 0 {
			key = part
		} else {
			key = keymap.Combine(key, part)
		}
	}
	return key, true
}

// Positions returns the positions of the rows.
func (s *Store) Positions() []uint32 {
	return simd.Positions(make([]uint32, 0, 64*words(s.Len())), s.liveBitmap())
}

// Wasteful reports whether Compact is due: many rows are deleted, or far fewer came than were expected.
func (s *Store) Wasteful() bool {
	return len(s.dead) > minDead && 4*len(s.dead) > len(s.ids) || cap(s.ids) > 3*(len(s.ids)+minDead)
}

// Compact keeps only the rows at some rising positions, which become 0, 1, 2 and so on.
func (s *Store) Compact(positions []uint32) {
	for i, c := range s.columns {
		if c != nil {
			s.columns[i] = c.keep(positions)
		}
	}
	s.ids, s.dead, s.deadSet, s.heads, s.next = gather(s.ids, positions), nil, pagedSet{}, nil, nil
	s.numbering.retired.Store(true)
	s.numbering, s.expected = newNumbering(), 0
}

// Bytes returns the memory held, indexes aside.
func (s *Store) Bytes() int64 {
	total := int64(8*(cap(s.ids)+words(s.Len()))+4*(cap(s.dead)+cap(s.heads)+cap(s.next))) + s.deadSet.bytes()
	for _, c := range s.columns {
		if c != nil {
			total += c.bytes()
		}
	}
	return total
}

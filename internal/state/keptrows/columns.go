package keptrows

import "github.com/pgsketch/pgsketch/catalog"

// ColumnBytes returns the memory that DropColumn would free.
func (s *Store) ColumnBytes(column int) int64 {
	if c := s.columns[column]; c != nil {
		return c.bytes()
	}
	return 0
}

// DropColumn gives up a column. Its values are Unknown from then on.
func (s *Store) DropColumn(column int) { s.columns[column] = nil }

// Holds reports whether a column is of a supported type and has not been dropped.
func (s *Store) Holds(column int) bool { return s.columns[column] != nil }

// NeedsPin reports whether a column has given up text that it would have kept if pinned.
func (s *Store) NeedsPin(column int) bool {
	c := s.columns[column]
	return c != nil && c.dict != nil && c.dict.keysOnly && !c.pinned
}

// TakeColumns replaces some columns by those of another store of the same rows, in any order, which it empties.
// No position changes. If a row is missing there, it does nothing and returns false.
func (s *Store) TakeColumns(other *Store, columns []int) bool {
	sources, inOrder := make([]int32, s.Len()), s.Len() == other.Len()
	next := 0
	for position, id := range s.ids {
		source := -1
		if s.IsLive(position) {
			// Two scans of a table mostly meet its rows in the same order.
			if source = next; !other.IsLive(source) || other.ids[source] != id {
				source = other.Find(id)
			}
			if source < 0 {
				return false
			}
			next = source + 1
		}
		sources[position], inOrder = int32(source), inOrder && source == position
	}
	for _, column := range columns {
		c := other.columns[column]
		if !inOrder {
			c = c.rearranged(sources, cap(s.ids))
		}
		s.columns[column], other.columns[column] = c, nil
	}
	return true
}

// rearranged returns the values at some positions, with NULL for -1.
func (c *column) rearranged(positions []int32, capacity int) *column {
	result := newColumn(c.typ, c.pinned)
	result.lossy, result.dict = c.lossy, c.dict
	result.data.reserve(capacity)
	for _, position := range positions {
		if position < 0 || c.nulls.has(int(position)) {
			result.append(&catalog.Value{Presence: catalog.Null}, -1)
		} else {
			result.push(c.data.at(int(position)))
		}
	}
	return result
}

// Empty returns a store with the same columns and no rows.
func (s *Store) Empty() *Store {
	empty := &Store{columns: make([]*column, len(s.columns)), numbering: newNumbering()}
	for i, c := range s.columns {
		if c != nil {
			empty.columns[i] = newColumn(c.typ, c.pinned)
		}
	}
	return empty
}

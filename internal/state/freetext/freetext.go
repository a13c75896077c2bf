// Package freetext replaces text by its hash. A hashed value still joins and tests for equality, but no longer
// sorts, matches a pattern or prints.
package freetext

import (
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
)

// Is reports whether values of a type could be names, addresses or tokens.
func Is(t catalog.Type) bool { return t == catalog.Text || t == catalog.Char || t == catalog.UUID }

// Columns returns the positions of a table's free text, but for some.
func Columns(table *catalog.Table, except []int) (columns []int) {
	for i, column := range table.Columns {
		if Is(column.Type) && !slices.Contains(except, i) {
			columns = append(columns, i)
		}
	}
	return columns
}

// Hash returns a value of free text, or of an unsupported type, as its key alone.
func Hash(t catalog.Type, v catalog.Value) catalog.Value {
	if v.Presence != catalog.Present {
		return v
	}
	return catalog.Value{Num: int64(t.Key(v))}
}

// IsHashed reports whether a value of a type that has bytes has given them up.
func IsHashed(v catalog.Value) bool { return v.Bytes == nil && v.Num != 0 }

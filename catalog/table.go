// Package catalog describes a database's shape: its tables, their columns, types and replica
// identities, the columns that join one another, and the canonical form of their values.
package catalog

import "slices"

// Table is one heap that holds rows: a plain table or a leaf partition. A Table is never changed
// once it is shared; a new shape is a new Table.
type Table struct {
	OID      uint32
	Schema   string
	Name     string
	Filenode uint32
	Columns  []Column // live columns in attnum order, of supported types or not
	// Key indexes the Columns that identify a row and that every old row carries: the replica
	// identity, or under identity FULL a non-deferrable primary key. It is empty when there is none.
	Key []int
	// FullIdentity reports that old rows carry every column.
	FullIdentity bool
	// EstimatedRows is the server's guess, for sizing only.
	EstimatedRows float64
	// LastAttnum is the highest attribute number that it has ever had, or 0 if that is not known.
	LastAttnum int16
	// Missing has, by attribute number, the defaults of the columns that were added without a rewrite.
	Missing map[int16]Value
}

// Column is one attribute of a table.
type Column struct {
	Attnum int16
	Name   string
	// Type is Unsupported for a type that we do not read and for a column that is not in the stream.
	Type Type
	// TypeOID is the declared type, which for a domain is the domain.
	TypeOID uint32
	// Version changes whenever stored values come to read differently without a rewrite, as when an
	// enum label is renamed.
	Version uint64
}

// String returns the qualified name, for messages. It is not quoted for SQL.
func (t *Table) String() string { return t.Schema + "." + t.Name }

// ColumnIndex returns the position in Columns of an attribute number, or -1.
func (t *Table) ColumnIndex(attnum int16) int {
	return slices.IndexFunc(t.Columns, func(c Column) bool { return c.Attnum == attnum })
}

// SameShape reports whether state built for t is valid for other. Names and size do not matter.
func (t *Table) SameShape(other *Table) bool {
	return t.OID == other.OID && t.Filenode == other.Filenode && t.FullIdentity == other.FullIdentity &&
		slices.Equal(t.Key, other.Key) &&
		slices.EqualFunc(t.Columns, other.Columns, func(a, b Column) bool {
			a.Name = b.Name
			return a == b
		})
}

// Extends reports whether t is an earlier shape with more columns at its end, and nothing else has happened to
// it. The rows of that shape then read as MissingValue says.
func (t *Table) Extends(earlier *Table) bool {
	n := len(earlier.Columns)
	if earlier.LastAttnum == 0 || len(t.Columns) <= n {
		return false
	}
	// A column that came and went unseen could be taken for a new one in the stream.
	if int(t.LastAttnum-earlier.LastAttnum) != len(t.Columns)-n || t.Columns[n].Attnum != earlier.LastAttnum+1 {
		return false
	}
	start := *t
	start.Columns = t.Columns[:n]
	return start.SameShape(earlier)
}

// Key names the columns of a join key, in the order in which they pair with the other side's.
type Key struct {
	Table   uint32
	Attnums []int16
}

// Domain is a set of keys that join one another. A key of a partitioned table appears once per leaf.
type Domain []Key

// Selection is the part of a table that a scan reads.
type Selection struct {
	// Columns has positions in the table, in any order.
	Columns []int
	// OneIn, if above 1, takes each row with odds of one in so many, independently of the others.
	OneIn int
}

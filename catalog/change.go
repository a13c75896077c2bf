package catalog

// Row holds one Value for each of a table's Columns.
type Row []Value

// Op is a kind of row change.
type Op uint8

// The changes that logical replication reports.
const (
	Insert Op = iota
	Update
	Delete
	Truncate
)

// Change is one committed change to a table.
//
// Insert has New, Delete has Old, Update has both and Truncate has neither. Without identity FULL,
// only the Key columns of Old are known. An unchanged TOAST value in New is copied from Old where
// Old has it, and is unknown otherwise.
type Change struct {
	Table    *Table
	Op       Op
	Old, New Row
}

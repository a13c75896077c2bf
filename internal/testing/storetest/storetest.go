// Package storetest drives a synopsis.Store from tables held in memory, for tests of what is maintained and
// estimated. What depends on PostgreSQL is tested against a server elsewhere.
package storetest

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/synopsis"
)

// Identity is what a table's changes say about the old row.
type Identity int

// The first column is the key, except under Keyless.
const (
	Default Identity = iota
	Full
	Keyless
)

// Table is a table with its rows.
type Table struct {
	*catalog.Table
	Rows []catalog.Row
}

// Database is some tables and the store that follows them.
type Database struct {
	Store  *synopsis.Store
	Tables []*Table
	// Scans counts the passes that the store has made over tables.
	Scans int

	t       testing.TB
	changes []catalog.Change
}

// New returns a database with no tables.
func New(t testing.TB, options synopsis.Options) *Database {
	return &Database{t: t, Store: synopsis.New(options)}
}

// Create adds an empty table.
func (d *Database) Create(identity Identity, types ...catalog.Type) *Table {
	oid := uint32(len(d.Tables) + 1)
	shape := &catalog.Table{OID: oid, Schema: "public", Name: fmt.Sprint("t", oid), Filenode: oid, FullIdentity: identity != Default}
	shape.LastAttnum = int16(len(types))
	if identity != Keyless {
		shape.Key = []int{0}
	}
	for i, typ := range types {
		shape.Columns = append(shape.Columns, catalog.Column{Attnum: int16(i + 1), Name: fmt.Sprint("c", i), Type: typ})
	}
	d.Tables = append(d.Tables, &Table{Table: shape})
	d.Announce()
	return d.Tables[oid-1]
}

// Announce gives the store the tables' shapes.
func (d *Database) Announce() {
	var shapes []*catalog.Table
	for _, table := range d.Tables {
		shapes = append(shapes, table.Table)
	}
	d.Store.SetTables(shapes)
}

// Key names one column as a join key.
func (t *Table) Key(column int) catalog.Key {
	return catalog.Key{Table: t.OID, Attnums: []int16{t.Columns[column].Attnum}}
}

// Ints returns a row of integers, in which a negative one is NULL.
func Ints(values ...int) catalog.Row {
	row := make(catalog.Row, len(values))
	for i, value := range values {
		row[i].Num = int64(value)
		if value < 0 {
			row[i] = catalog.Value{Presence: catalog.Null}
		}
	}
	return row
}

// Insert adds a row.
func (d *Database) Insert(t *Table, row catalog.Row) {
	t.Rows = append(t.Rows, row)
	d.changes = append(d.changes, catalog.Change{Table: t.Table, Op: catalog.Insert, New: row})
}

// Update replaces the row at a position.
func (d *Database) Update(t *Table, at int, row catalog.Row) {
	d.changes = append(d.changes, catalog.Change{Table: t.Table, Op: catalog.Update, Old: t.old(at), New: row})
	t.Rows[at] = row
}

// Delete removes the row at a position, and moves the last row there.
func (d *Database) Delete(t *Table, at int) {
	d.changes = append(d.changes, catalog.Change{Table: t.Table, Op: catalog.Delete, Old: t.old(at)})
	last := len(t.Rows) - 1
	t.Rows[at], t.Rows = t.Rows[last], t.Rows[:last]
}

// Truncate removes every row.
func (d *Database) Truncate(t *Table) {
	t.Rows, d.changes = nil, append(d.changes, catalog.Change{Table: t.Table, Op: catalog.Truncate})
}

func (t *Table) old(at int) catalog.Row {
	old := slices.Clone(t.Rows[at])
	for i := 1; i < len(old) && !t.FullIdentity; i++ {
		old[i] = catalog.Value{Presence: catalog.Unknown}
	}
	return old
}

// Commit applies the changes made since the last call, and returns them.
func (d *Database) Commit() []catalog.Change {
	changes := d.changes
	d.changes = nil
	d.Store.Apply(changes)
	return changes
}

// Scan is a synopsis.Scanner of the tables as they are now.
func (d *Database) Scan(_ context.Context, table *catalog.Table, selection catalog.Selection, each func(catalog.Row) error) error {
	d.Scans++
	projected := slices.Repeat(catalog.Row{{Presence: catalog.Unknown}}, len(table.Columns))
	random := rand.New(rand.NewPCG(uint64(table.OID), 0))
	for _, row := range d.Tables[table.OID-1].Rows {
		if selection.OneIn > 1 && random.IntN(selection.OneIn) > 0 {
			continue
		}
		for _, column := range selection.Columns {
			projected[column] = row[column]
		}
		if err := each(projected); err != nil {
			return err
		}
	}
	return nil
}

// Settle commits, and then runs builds until none is pending.
func (d *Database) Settle() {
	d.t.Helper()
	d.Commit()
	for round := 0; d.Store.Pending(); round++ {
		d.Store.Hurry()
		build := d.Store.NextBuild()
		if build == nil || round > 20 {
			d.t.Fatalf("builds do not settle: %+v", d.Store.Status())
		}
		if err := build.Scan(d.t.Context(), d.Scan); err != nil {
			d.t.Fatal(err)
		}
		d.Store.Install(build)
	}
}

// Compare holds a table's state against a fresh build.
func (d *Database) Compare(t *Table) (equal bool, detail string) {
	d.t.Helper()
	for part, parts := 0, d.Store.TwinParts(t.OID); part < parts && (part == 0 || equal); part++ {
		twin, err := d.Store.TwinPart(t.OID, part, parts)
		if err == nil {
			err = twin.Scan(d.t.Context(), d.Scan)
		}
		if err != nil {
			d.t.Fatal(err)
		}
		var found string
		equal, found = d.Store.Compare(twin)
		detail = cmp.Or(found, detail)
	}
	return equal, detail
}

// Status returns that of one table.
func (d *Database) Status(t *Table) synopsis.TableStatus { return d.Store.Status()[t.OID-1] }

// AddColumn commits, and then appends a column whose value in the present rows is a constant.
func (d *Database) AddColumn(t *Table, typ catalog.Type, value catalog.Value) {
	d.Commit()
	shape := *t.Table
	shape.LastAttnum++
	shape.Columns = append(slices.Clip(shape.Columns), catalog.Column{Attnum: shape.LastAttnum, Name: fmt.Sprint("c", len(shape.Columns)), Type: typ})
	if value.Presence == catalog.Present {
		shape.Missing = map[int16]catalog.Value{shape.LastAttnum: value}
		maps.Copy(shape.Missing, t.Missing)
	}
	t.Table = &shape
	for i, row := range t.Rows {
		t.Rows[i] = append(slices.Clip(row), value)
	}
	d.Announce()
}

package catalog

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// The value is the one element of an array, so it follows a header of 20 bytes and its length.
const missingSQL = `
SELECT attrelid, attnum, substr(array_send(attmissingval), 25)
FROM unnest($1::oid[], $2::int2[]) AS wanted (attrelid, attnum)
JOIN pg_catalog.pg_attribute USING (attrelid, attnum)
WHERE atthasmissing`

// readMissing sets Missing. It asks only for the types that we read, since sending another could fail.
func readMissing(ctx context.Context, db Querier, tables []*tableFacts) error {
	var oids []uint32
	var attnums []int16
	byOID := map[uint32]*Table{}
	for _, f := range tables {
		for i, a := range f.attributes {
			if a.HasMissing && f.Columns[i].Type != Unsupported {
				oids, attnums, byOID[f.OID] = append(oids, f.OID), append(attnums, a.Attnum), f.Table
				f.Missing = map[int16]Value{}
			}
		}
	}
	if len(oids) == 0 {
		return nil
	}
	var (
		oid    uint32
		attnum int16
		data   []byte
	)
	rows, _ := db.Query(ctx, missingSQL, oids, attnums)
	_, err := pgx.ForEachRow(rows, []any{&oid, &attnum, &data}, func() (err error) {
		table := byOID[oid]
		table.Missing[attnum], err = Decode(table.Columns[table.ColumnIndex(attnum)].Type, data, nil)
		return err
	})
	if err != nil {
		return fmt.Errorf("read the defaults of added columns: %w", err)
	}
	return nil
}

// MissingValue returns what a column reads as in the rows that are older than it.
func (t *Table) MissingValue(column int) Value {
	if value, ok := t.Missing[t.Columns[column].Attnum]; ok {
		return value
	}
	return Value{Presence: Null}
}

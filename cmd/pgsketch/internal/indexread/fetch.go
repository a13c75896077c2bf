package indexread

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgsketch/pgsketch/catalog"
)

// maxBytes bounds the text that one fetch holds on to.
const maxBytes = 1 << 20

var errChanged = errors.New("the table or a column has been renamed or replaced")

// types has those in which values are sent. Floats and booleans make no rare keys.
var types = map[catalog.Type]struct{ element, array uint32 }{
	catalog.Int2:        {pgtype.Int2OID, pgtype.Int2ArrayOID},
	catalog.Int4:        {pgtype.Int4OID, pgtype.Int4ArrayOID},
	catalog.Int8:        {pgtype.Int8OID, pgtype.Int8ArrayOID},
	catalog.OID:         {pgtype.OIDOID, pgtype.OIDArrayOID},
	catalog.Decimal:     {pgtype.NumericOID, pgtype.NumericArrayOID},
	catalog.Numeric:     {pgtype.NumericOID, pgtype.NumericArrayOID},
	catalog.Text:        {pgtype.TextOID, pgtype.TextArrayOID},
	catalog.Char:        {pgtype.BPCharOID, pgtype.BPCharArrayOID},
	catalog.UUID:        {pgtype.UUIDOID, pgtype.UUIDArrayOID},
	catalog.Date:        {pgtype.DateOID, pgtype.DateArrayOID},
	catalog.Timestamp:   {pgtype.TimestampOID, pgtype.TimestampArrayOID},
	catalog.TimestampTZ: {pgtype.TimestamptzOID, pgtype.TimestamptzArrayOID},
}

// fetch is one query's worth of rows.
type fetch struct {
	shape   *catalog.Table
	columns []int
	keep    func(catalog.Row) bool

	rows       [][]catalog.Row // by value
	read, held int
	// last is the place of the last value that a row was read for.
	last int
}

// Fetch returns the rows that have each of some values in a column, with some columns filled in, if keep accepts them.
// It goes through the values in order, and returns as many as it has finished when it has read limit rows or fails.
func (r *Reader) Fetch(ctx context.Context, shape *catalog.Table, column int, values []catalog.Value, columns []int,
	keep func(catalog.Row) bool, limit int,
) (rows [][]catalog.Row, read int) {
	x, ok := r.index(ctx, shape, column)
	if !ok {
		return nil, 0
	}
	f := &fetch{shape: shape, columns: columns, keep: keep, rows: make([][]catalog.Row, len(values))}
	statement, array := f.statement(column, limit), encodeArray(shape.Columns[column], values)
	binaryFormat := []int16{pgtype.BinaryFormatCode}
	if !r.use(ctx, shape.OID, func(ctx context.Context, conn *pgconn.PgConn) error {
		result := conn.ExecParams(ctx, statement, [][]byte{array}, []uint32{x.ArrayType}, binaryFormat, binaryFormat)
		err := f.receive(result)
		_, failure := result.Close()
		r.mu.Lock()
		defer r.mu.Unlock()
		r.stats.Reads, r.stats.Rows = r.stats.Reads+1, r.stats.Rows+uint64(f.read)
		return errors.Join(failure, err)
	}) {
		return nil, limit
	}
	if f.read > limit || f.held > maxBytes {
		return f.rows[:f.last], f.read
	}
	return f.rows, f.read
}

// statement returns the query. OFFSET keeps it a loop over the values, so that its rows come in their order.
func (f *fetch) statement(column, limit int) string {
	name := func(column int) string { return pgx.Identifier{f.shape.Columns[column].Name}.Sanitize() }
	var list []string
	for _, column := range f.columns {
		list = append(list, "t."+name(column))
	}
	return fmt.Sprintf(`SELECT v.place, t.* FROM unnest($1) WITH ORDINALITY AS v (value, place),
		LATERAL (SELECT %s FROM ONLY %s AS t WHERE t.%s = v.value OFFSET 0) AS t LIMIT %d`,
		strings.Join(list, ", "), pgx.Identifier{f.shape.Schema, f.shape.Name}.Sanitize(), name(column), limit+1)
}

func encodeArray(column catalog.Column, values []catalog.Value) (array []byte) {
	element := types[column.Type].element
	if column.Type == catalog.Enum {
		element = column.TypeOID
	}
	// One dimension, no NULL, the type, the length and the first subscript.
	for _, field := range []uint32{1, 0, element, uint32(len(values)), 1} {
		array = binary.BigEndian.AppendUint32(array, field)
	}
	for _, value := range values {
		data := catalog.Encode(column.Type, value)
		array = append(binary.BigEndian.AppendUint32(array, uint32(len(data))), data...)
	}
	return array
}

func (f *fetch) receive(result *pgconn.ResultReader) error {
	fields := result.FieldDescriptions()
	if len(fields) == 0 || !slices.EqualFunc(fields[1:], f.columns, func(field pgconn.FieldDescription, column int) bool {
		return field.TableOID == f.shape.OID && int16(field.TableAttributeNumber) == f.shape.Columns[column].Attnum
	}) {
		return errChanged
	}
	row := slices.Repeat(catalog.Row{{Presence: catalog.Unknown}}, len(f.shape.Columns))
	for f.held <= maxBytes && result.NextRow() {
		place := int(binary.BigEndian.Uint64(result.Values()[0])) - 1
		if place < f.last || place >= len(f.rows) {
			return errors.New("the rows are out of order")
		}
		f.last, f.read = place, f.read+1
		if err := f.decode(row, result.Values()[1:]); err != nil {
			return err
		}
		if f.keep(row) {
			f.hold(row)
		}
	}
	return nil
}

func (f *fetch) decode(row catalog.Row, data [][]byte) (err error) {
	for i, column := range f.columns {
		if data[i] == nil {
			row[column] = catalog.Value{Presence: catalog.Null}
		} else if row[column], err = catalog.Decode(f.shape.Columns[column].Type, data[i], nil); err != nil {
			return err
		}
	}
	return nil
}

// hold copies a row, whose bytes are the connection's. It ends at the last column that was asked for.
func (f *fetch) hold(row catalog.Row) {
	row = slices.Clone(row[:slices.Max(f.columns)+1])
	for _, column := range f.columns {
		row[column].Bytes = bytes.Clone(row[column].Bytes)
		f.held += len(row[column].Bytes)
	}
	f.rows[f.last] = append(f.rows[f.last], row)
}

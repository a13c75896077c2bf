package indexread

import (
	"context"
	"encoding/json"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgsketch/pgsketch/catalog"
)

// A column is skewed if its most common value has this many rows, and this many times the average.
const (
	skewedRows  = 32
	skewedRatio = 8
)

// table is what the catalog said of one. It is never changed.
type table struct {
	readAt  time.Time
	indexes map[int16]index // by the attribute number that they begin with
}

type index struct {
	Attnum int16
	// ArrayType is that of an enum.
	ArrayType uint32
	// Both are 0 for a column without statistics.
	RowsPerValue, MostRows float64
}

// An index serves if the column's own equality can use it for any value.
const indexesQuery = `
SELECT json_build_object('Attnum', a.attnum, 'ArrayType', CASE t.typtype WHEN 'e' THEN t.typarray::int8 END,
  'RowsPerValue', (1 - s.null_frac) / CASE WHEN s.n_distinct < 0 THEN -s.n_distinct ELSE nullif(s.n_distinct, 0) / greatest(c.reltuples, 1) END,
  'MostRows', s.most_common_freqs[1] * c.reltuples)
FROM pg_index i
JOIN pg_class c ON c.oid = i.indrelid
JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[0]
JOIN pg_type t ON t.oid = a.atttypid
JOIN pg_opclass o ON o.oid = i.indclass[0]
LEFT JOIN LATERAL (
  SELECT null_frac, n_distinct, most_common_freqs FROM pg_stats
  WHERE schemaname = (SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace) AND tablename = c.relname
    AND attname = a.attname AND NOT inherited OFFSET 0) s ON true
WHERE i.indrelid = $1 AND i.indisvalid AND i.indpred IS NULL AND i.indcollation[0] = a.attcollation
  AND o.opcnamespace = 'pg_catalog'::regnamespace AND o.opcmethod IN (SELECT oid FROM pg_am WHERE amname IN ('btree', 'hash'))`

// Index describes the index that begins with a column. ok is false if none can be read now.
func (r *Reader) Index(ctx context.Context, shape *catalog.Table, column int) (rowsPerValue float64, skewed, ok bool) {
	x, ok := r.index(ctx, shape, column)
	skewed = x.RowsPerValue == 0 || x.MostRows >= max(skewedRows, skewedRatio*x.RowsPerValue)
	return x.RowsPerValue, ok && skewed, ok
}

func (r *Reader) index(ctx context.Context, shape *catalog.Table, column int) (x index, ok bool) {
	now := time.Now()
	r.mu.Lock()
	known, spent := r.tables[shape.OID], r.isSpent(now)
	r.mu.Unlock()
	if spent {
		return x, false
	}
	if known == nil || now.Sub(known.readAt) > refreshTime {
		known = r.refresh(ctx, shape.OID, known)
	}
	x, ok = known.indexes[shape.Columns[column].Attnum]
	if typ := shape.Columns[column].Type; typ != catalog.Enum {
		x.ArrayType = types[typ].array
	}
	return x, ok && x.ArrayType != 0
}

// refresh reads a table's indexes. Only the first time, and after a failure, does a request wait for that.
func (r *Reader) refresh(ctx context.Context, oid uint32, known *table) *table {
	read := func(ctx context.Context, conn *pgconn.PgConn) error {
		result := conn.ExecParams(ctx, indexesQuery, [][]byte{strconv.AppendUint(nil, uint64(oid), 10)}, nil, nil, nil).Read()
		found := &table{readAt: time.Now(), indexes: map[int16]index{}}
		for _, row := range result.Rows {
			var x index
			if err := json.Unmarshal(row[0], &x); err != nil {
				return err
			}
			found.indexes[x.Attnum] = x
		}
		r.remember(oid, found)
		return result.Err
	}
	if known != nil && known.indexes != nil {
		r.remember(oid, &table{time.Now(), known.indexes})
		go r.use(context.WithoutCancel(ctx), oid, read)
		return known
	}
	r.use(ctx, oid, read)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.tables[oid] == nil {
		r.tables[oid] = &table{readAt: time.Now()}
	}
	return r.tables[oid]
}

func (r *Reader) remember(oid uint32, t *table) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tables[oid] = t
}

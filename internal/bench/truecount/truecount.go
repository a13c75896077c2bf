// Package truecount counts the rows of acyclic joins without producing them, by summing along the join
// tree over a copy of the columns. It is the yardstick for the estimator and shares no code with it.
package truecount

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgsketch/pgsketch/internal/bench/workload"
)

const (
	null = math.MinInt64
	// maxCachedSums bounds the memory for sums that sub-plans share, at eight bytes each.
	maxCachedSums = 32 << 20
)

type columnName struct{ table, column string }

// Counter counts queries over the rows that it read when it was made. It is not safe for concurrent use.
type Counter struct {
	rows   map[string]int
	values map[columnName][]int64
	// keys numbers the values of all join columns densely from 1, with 0 for NULL.
	keys     map[columnName][]int32
	keyCount int
	cache    map[string][]int64
}

// New reads the columns that the queries use.
func New(ctx context.Context, conn *pgx.Conn, queries []*workload.Query) (*Counter, error) {
	c := &Counter{rows: map[string]int{}, values: map[columnName][]int64{}, keys: map[columnName][]int32{},
		cache: map[string][]int64{}}
	for _, q := range queries {
		for _, relation := range q.Relations {
			c.rows[relation.Table] = 0
			for _, filter := range relation.Filters {
				c.values[columnName{relation.Table, filter.Column}] = nil
			}
		}
		for _, column := range slices.Concat(q.Classes...) {
			name := columnName{q.Relations[column.Relation].Table, column.Name}
			c.values[name], c.keys[name] = nil, nil
		}
	}
	for table := range c.rows {
		if err := c.read(ctx, conn, table); err != nil {
			return nil, fmt.Errorf("read %s for true counts: %w", table, err)
		}
	}
	c.numberKeys()
	return c, nil
}

func (c *Counter) read(ctx context.Context, conn *pgx.Conn, table string) error {
	var names []columnName
	var quoted []string
	for name := range c.values {
		if name.table == table {
			names = append(names, name)
			quoted = append(quoted, pgx.Identifier{name.column}.Sanitize())
		}
	}
	rows, err := conn.Query(ctx, "SELECT "+strings.Join(quoted, ", ")+" FROM "+pgx.Identifier{table}.Sanitize())
	if err != nil {
		return err
	}
	cells := make([]cell, len(names))
	targets := make([]any, len(names))
	for i := range cells {
		targets[i] = &cells[i]
	}
	tag, err := pgx.ForEachRow(rows, targets, func() error { return nil })
	for i, name := range names {
		c.values[name] = cells[i].values
	}
	c.rows[table] = int(tag.RowsAffected())
	return err
}

// cell is a scan target that appends each integer or timestamp to its column.
type cell struct{ values []int64 }

func (c *cell) ScanInt64(v pgtype.Int8) error { return c.add(v.Int64, v.Valid) }

func (c *cell) ScanTimestamp(v pgtype.Timestamp) error { return c.add(v.Time.UnixMicro(), v.Valid) }

func (c *cell) add(value int64, valid bool) error {
	if !valid {
		value = null
	}
	c.values = append(c.values, value)
	return nil
}

func (c *Counter) numberKeys() {
	numbers := map[int64]int32{null: 0}
	for name := range c.keys {
		keys := make([]int32, len(c.values[name]))
		for row, value := range c.values[name] {
			number, known := numbers[value]
			if !known {
				number = int32(len(numbers))
				numbers[value] = number
			}
			keys[row] = number
		}
		c.keys[name] = keys
	}
	c.keyCount = len(numbers)
}

// Count returns the rows of one connected sub-plan of a query that New was given.
func (c *Counter) Count(q *workload.Query, set workload.Set) int64 {
	// Sums are cached and the root's scan is not, so the root is the smallest table.
	root := -1
	for i, relation := range q.Relations {
		if set.Has(i) && (root < 0 || c.rows[relation.Table] < c.rows[q.Relations[root].Table]) {
			root = i
		}
	}
	var total int64
	c.eachRow(grow(q, set, workload.Column{Relation: root}), func(_ int, weight int64) { total += weight })
	return total
}

// tree is a relation with all that hangs below it.
type tree struct {
	workload.Relation
	// up is the column that joins the parent's column parentKey.
	up, parentKey string
	children      []tree
}

// grow builds the tree below a column, which for the root has no name.
func grow(q *workload.Query, set workload.Set, top workload.Column) tree {
	t := tree{Relation: q.Relations[top.Relation], up: top.Name}
	for _, class := range q.Classes {
		own := slices.IndexFunc(class, func(c workload.Column) bool { return c.Relation == top.Relation })
		if own < 0 || class[own] == top {
			continue
		}
		for _, column := range class {
			if column != class[own] && set.Has(column.Relation) {
				child := grow(q, set, column)
				child.parentKey = class[own].Name
				t.children = append(t.children, child)
			}
		}
	}
	return t
}

// eachRow visits each row that passes the filters, with the number of ways in which the children extend it.
func (c *Counter) eachRow(t tree, visit func(row int, weight int64)) {
	var filtered, sums [][]int64
	var keys [][]int32
	for _, filter := range t.Filters {
		filtered = append(filtered, c.values[columnName{t.Table, filter.Column}])
	}
	for _, child := range t.children {
		sums = append(sums, c.sumsByKey(child))
		keys = append(keys, c.keys[columnName{t.Table, child.parentKey}])
	}
rows:
	for row := range c.rows[t.Table] {
		for i := range t.Filters {
			if !passes(&t.Filters[i], filtered[i][row]) {
				continue rows
			}
		}
		weight := int64(1)
		for i := range sums {
			weight *= sums[i][keys[i][row]]
		}
		visit(row, weight)
	}
}

// sumsByKey returns the rows of a tree's join for each value of its upward column.
func (c *Counter) sumsByKey(t tree) []int64 {
	t.parentKey = ""
	identity := fmt.Sprint(t)
	if sums, cached := c.cache[identity]; cached {
		return sums
	}
	sums := make([]int64, c.keyCount)
	keys := c.keys[columnName{t.Table, t.up}]
	c.eachRow(t, func(row int, weight int64) { sums[keys[row]] += weight })
	sums[0] = 0 // NULL joins nothing
	if len(c.cache)*c.keyCount > maxCachedSums {
		clear(c.cache)
	}
	c.cache[identity] = sums
	return sums
}

func passes(f *workload.Filter, value int64) bool {
	if value == null {
		return false
	}
	switch f.Op {
	case "=":
		return value == f.Value
	case "<>":
		return value != f.Value
	case "<":
		return value < f.Value
	case "<=":
		return value <= f.Value
	case ">":
		return value > f.Value
	}
	return value >= f.Value
}

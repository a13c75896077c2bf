package tablestate

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

// maxQuantileRows is how many kept rows are sorted for a quantile. Of more, that many are drawn.
const maxQuantileRows = 1 << 18

// Column is one column of one table. The questions below take it in each partition of a relation. They
// stop when their context ends, and their answer is then worthless.
type Column struct {
	Table    *Table
	Position int
}

// Type returns the column's type.
func (c Column) Type() catalog.Type { return c.Table.Shape.Columns[c.Position].Type }

func (c Column) whole() bool { return c.Table.Whole != nil && c.Table.Whole.Has(c.Position, false) }

func allWhole(columns []Column) bool {
	return !slices.ContainsFunc(columns, func(c Column) bool { return !c.whole() })
}

// rows yields the positions of a store's rows until ctx ends.
func rows(ctx context.Context, store *keptrows.Store) iter.Seq[int] {
	const rowsPerLook = 1 << 14
	return func(yield func(int) bool) {
		for position := range store.Len() {
			if position%rowsPerLook == 0 && ctx.Err() != nil || store.IsLive(position) && !yield(position) {
				return
			}
		}
	}
}

func holdSummaries(columns []Column) (release func()) {
	tables := make([]*Table, len(columns))
	for i, c := range columns {
		tables[i] = c.Table
	}
	return HoldSummaries(tables...)
}

// ranking is a question to summaries that names k values.
type ranking func(summaries []*colsummary.Summary, k int) ([]colsummary.ValueCount, bool)

// rank asks it while the summaries are held. Text may lie in their memory, so it is copied.
func (r ranking) rank(columns []Column, summaries []*colsummary.Summary, k int) (values []colsummary.ValueCount, ok bool) {
	defer holdSummaries(columns)()
	values, ok = r(summaries, k)
	for i := range values {
		values[i].Value.Bytes = slices.Clone(values[i].Value.Bytes)
	}
	return values, ok
}

// frequencies returns a summary of each column. One that is whole has none, and gets it from its rows.
func frequencies(ctx context.Context, columns []Column) (summaries []*colsummary.Summary) {
	for _, c := range columns {
		summary := c.Table.Summaries[c.Position]
		if c.whole() {
			summary = colsummary.New(c.Type(), colsummary.Options{Frequencies: true, Seed: c.Table.seed})
			for position := range rows(ctx, c.Table.Whole) {
				summary.Add(c.Table.Whole.Value(position, c.Position), c.partnerAt(position), 1)
			}
		}
		summaries = append(summaries, summary)
	}
	return summaries
}

func (c Column) partnerAt(position int) uint64 {
	if other := c.Table.partnerColumns(c.Position); other != nil {
		key, _ := c.Table.Whole.Key(position, other)
		return key
	}
	return c.Table.Whole.ID(position)
}

// Changed returns the k values whose number of rows changed most lately. ok is false if that cannot be told.
func Changed(columns []Column, k int, now time.Time) (values []colsummary.ValueCount, ok bool) {
	return rankActivity(columns, k, now, colsummary.Changed)
}

// Staying returns the k values that were written most steadily of late.
func Staying(columns []Column, k int, now time.Time) (values []colsummary.ValueCount, ok bool) {
	return rankActivity(columns, k, now, colsummary.Staying)
}

func rankActivity(
	columns []Column, k int, now time.Time, ask func([]*colsummary.Summary, int, time.Time) ([]colsummary.ValueCount, bool),
) ([]colsummary.ValueCount, bool) {
	var summaries []*colsummary.Summary
	for _, c := range columns {
		summaries = append(summaries, c.Table.Activity[c.Position])
	}
	return ranking(func(s []*colsummary.Summary, k int) ([]colsummary.ValueCount, bool) { return ask(s, k, now) }).rank(columns, summaries, k)
}

// Top returns the k most frequent values.
func Top(ctx context.Context, columns []Column, k int) (values []colsummary.ValueCount, ok bool) {
	if allWhole(columns) {
		return topOf(countWhole(ctx, columns, false), k), true
	}
	return ranking(colsummary.Top).rank(columns, frequencies(ctx, columns), k)
}

// Partners returns the k values that are paired with the most distinct values of the table's other join key.
func Partners(ctx context.Context, columns []Column, k int) (values []colsummary.ValueCount, ok bool) {
	if allWhole(columns) {
		return topOf(countWhole(ctx, columns, true), k), true
	}
	return ranking(colsummary.Partners).rank(columns, frequencies(ctx, columns), k)
}

// Distinct returns the number of distinct values, NULL aside.
func Distinct(ctx context.Context, columns []Column) (count float64, ok bool) {
	if allWhole(columns) {
		return float64(len(countWhole(ctx, columns, false))), true
	}
	summaries := frequencies(ctx, columns)
	defer holdSummaries(columns)()
	return colsummary.Distinct(summaries)
}

// tally is a value, by one of the places where it is kept, with its count.
type tally struct {
	column          *Column
	position, count uint32
}

// countWhole counts the rows of each value or, with partners, its distinct partners.
func countWhole(ctx context.Context, columns []Column, partners bool) (tallies []tally) {
	var values, pairs keymap.Map
	for i := range columns {
		c := &columns[i]
		for position := range rows(ctx, c.Table.Whole) {
			key, ok := c.Table.Whole.Key(position, []int{c.Position})
			if ok && partners {
				_, ok = pairs.Add(keymap.Combine(key, c.partnerAt(position)))
			}
			if !ok {
				continue
			}
			code, added := values.Add(key)
			if added {
				tallies = append(tallies, tally{column: c, position: uint32(position)})
			}
			tallies[code].count++
		}
	}
	return tallies
}

func topOf(tallies []tally, k int) (values []colsummary.ValueCount) {
	slices.SortFunc(tallies, func(a, b tally) int { return cmp.Compare(b.count, a.count) })
	for _, t := range tallies[:min(max(k, 0), len(tallies))] {
		value := t.column.Table.Whole.Value(int(t.position), t.column.Position)
		if t.column.Type().HasBytes() && freetext.IsHashed(value) {
			value = catalog.Value{Presence: catalog.Unknown}
		}
		values = append(values, colsummary.ValueCount{Value: value, Count: float64(t.count)})
	}
	return values
}

// Quantile returns the least value at or below which lies a fraction of those that are not NULL.
func Quantile(ctx context.Context, columns []Column, fraction float64) (value catalog.Value, ok bool) {
	typ := columns[0].Type()
	if typ.HasBytes() && typ != catalog.Numeric {
		return value, false
	}
	var summaries []*colsummary.Summary
	var kept []*keptrows.Store
	total := 0
	for _, c := range columns {
		summaries = append(summaries, c.Table.Summaries[c.Position])
		if store := c.Table.Kept(); store != nil && store.Has(c.Position, true) {
			kept, total = append(kept, store), total+store.Live()
		}
	}
	if len(kept) < len(columns) {
		defer holdSummaries(columns)()
		return colsummary.Quantile(summaries, fraction)
	}
	var weighted []colsummary.ValueCount
	var sum float64
	stride := total/maxQuantileRows + 1
	for i, c := range columns {
		for position := range rows(ctx, kept[i]) {
			v := colsummary.ValueCount{Value: kept[i].Value(position, c.Position), Count: 1}
			if v.Value.Presence != catalog.Present || keymap.Uniform(uint64(position), uint64(i))*float64(stride) >= 1 {
				continue
			}
			if c.Table.Sample != nil {
				v.Count = c.Table.Sample.Weights[position]
			}
			weighted, sum = append(weighted, v), sum+v.Count
		}
	}
	slices.SortFunc(weighted, func(a, b colsummary.ValueCount) int {
		return cmp.Or(cmp.Compare(a.Value.Num, b.Value.Num), slices.Compare(a.Value.Bytes, b.Value.Bytes))
	})
	value, sum = catalog.Value{Presence: catalog.Null}, fraction*sum
	for _, v := range weighted {
		value, sum = v.Value, sum-v.Count
		if sum <= 0 {
			break
		}
	}
	return value, true
}

package workload

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/pgsketch/pgsketch/internal/bench/dataset"
)

// Benchmark is a data set with its queries.
type Benchmark struct {
	Name string
	// Data says where the rows come from, for the report.
	Data string
	// Generated means that the data is not the benchmark's own, so that published counts do not apply.
	Generated bool
	Tables    []dataset.Table
	Queries   []*Query
	// SubQueries are the published sub-plan queries, whose order estimates files follow.
	SubQueries []*Query
}

// ReadQueries reads the files of whole queries and of sub-plan queries, and checks them against the tables.
func (b *Benchmark) ReadQueries(queriesPath, subQueriesPath string) (err error) {
	if b.Queries, err = ReadFile(queriesPath); err != nil {
		return err
	}
	if b.SubQueries, err = ReadFile(subQueriesPath); err != nil {
		return err
	}
	for _, q := range slices.Concat(b.Queries, b.SubQueries) {
		if err := b.checkNames(q); err != nil {
			return q.At.Errorf("%w", err)
		}
	}
	for _, q := range b.SubQueries {
		if q.Parent == Unknown {
			return q.At.Errorf("a sub-plan query must end in ||N, the number of its whole query, counted from 0")
		}
	}
	return nil
}

func (b *Benchmark) checkNames(q *Query) error {
	for _, relation := range q.Relations {
		if b.table(relation.Table) == nil {
			return fmt.Errorf("%s has no table %s", b.Name, relation.Table)
		}
		for _, filter := range relation.Filters {
			if err := b.checkColumn(relation.Table, filter.Column, filter.IsTime); err != nil {
				return err
			}
		}
	}
	for _, column := range slices.Concat(q.Classes...) {
		if err := b.checkColumn(q.Relations[column.Relation].Table, column.Name, false); err != nil {
			return err
		}
	}
	return nil
}

func (b *Benchmark) table(name string) *dataset.Table {
	if i := slices.IndexFunc(b.Tables, func(t dataset.Table) bool { return t.Name == name }); i >= 0 {
		return &b.Tables[i]
	}
	return nil
}

func (b *Benchmark) checkColumn(table, name string, isTime bool) error {
	for _, column := range b.table(table).Columns {
		if column.Name != name {
			continue
		}
		if column.Type == dataset.Text || isTime != (column.Type == dataset.Timestamp) {
			return fmt.Errorf("%s.%s has type %s, which does not fit what it is compared with", table, name, column.Type)
		}
		return nil
	}
	return fmt.Errorf("table %s has no column %s", table, name)
}

// ExplainMissing adds the remedy to an error that says that one of the benchmark's files is missing.
func ExplainMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w; --from must name a clone of https://github.com/Nathaniel-Han/End-to-End-CardEst-Benchmark", err)
	}
	return err
}

package workload

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pgsketch/pgsketch/internal/bench/textfile"
)

// Counts gives row counts for some of one query's sub-plans.
type Counts map[Set]float64

// ReadEstimates reads a file with one number a line, for each sub-plan query in turn, and returns the
// numbers by whole query.
//
// The benchmark's patched server hands out these numbers in the order in which it builds joins. Only
// that order says which join a line stands for, since a sub-plan query may name a further table that
// links two foreign keys.
func (b *Benchmark) ReadEstimates(path string) ([]Counts, error) {
	numbers, err := readNumbers(path)
	if err != nil {
		return nil, err
	}
	if len(numbers) != len(b.SubQueries) {
		return nil, fmt.Errorf("%s has %d estimates, but %s has %d sub-plan queries; is the file for another workload?",
			path, len(numbers), b.Name, len(b.SubQueries))
	}
	var estimates []Counts
	line := 0
	for i, q := range b.Queries {
		counts := Counts{}
		for _, set := range q.Joins() {
			if line == len(numbers) || b.SubQueries[line].Parent != i || !b.SubQueries[line].covers(q.Aliases(set)) {
				return nil, b.SubQueries[min(line, len(numbers)-1)].At.Errorf(
					"expected the join of %s in query %d; to replay estimates, the workload files must be in their published order",
					strings.Join(q.Aliases(set), ", "), i)
			}
			counts[set] = numbers[line]
			line++
		}
		estimates = append(estimates, counts)
	}
	return estimates, nil
}

func (q *Query) covers(aliases []string) bool {
	return !slices.ContainsFunc(aliases, func(alias string) bool { return q.relationOf(alias) < 0 })
}

func readNumbers(path string) ([]float64, error) {
	var numbers []float64
	err := textfile.EachLine(path, func(at textfile.Position, line []byte) error {
		if textfile.IsBlankOrComment(line) {
			return nil
		}
		text := strings.TrimSpace(string(line))
		number, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(number) || math.IsInf(number, 0) {
			return at.Errorf("expected one number, such as 1234.5, found %.40q", text)
		}
		numbers = append(numbers, max(number, 0)) // a sketch's estimate can be negative
		return nil
	})
	return numbers, err
}

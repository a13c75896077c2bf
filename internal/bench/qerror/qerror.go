// Package qerror measures how far estimates are from true counts.
package qerror

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// Of is the factor by which an estimate misses. Like the planner, it takes less than one row for one.
func Of(estimate, truth float64) float64 {
	estimate, truth = max(estimate, 1), max(truth, 1)
	return max(estimate/truth, truth/estimate)
}

// Summary holds the quantiles of some q-errors.
type Summary struct {
	Count int     `json:"count"`
	P50   float64 `json:"p50"`
	P90   float64 `json:"p90"`
	P95   float64 `json:"p95"`
	P99   float64 `json:"p99"`
	Max   float64 `json:"max"`
}

// Summarize takes each quantile by nearest rank. It needs at least one q-error.
func Summarize(errors []float64) Summary {
	sorted := slices.Sorted(slices.Values(errors))
	at := func(p float64) float64 { return stat.Quantile(p, stat.Empirical, sorted, nil) }
	return Summary{Count: len(sorted), P50: at(0.5), P90: at(0.9), P95: at(0.95), P99: at(0.99), Max: at(1)}
}

func (s Summary) String() string {
	return fmt.Sprintf("p50 %.3f, p90 %.3f, p95 %.3f, p99 %.3f, max %.3f over %d", s.P50, s.P90, s.P95, s.P99, s.Max, s.Count)
}

package report

import (
	"fmt"
	"slices"

	"github.com/pgsketch/pgsketch/internal/bench/qerror"
)

// A query is slower than stock when it takes more than slowerFactor times as long, plus slowerMargin ms.
const (
	slowerFactor = 1.5
	slowerMargin = 20
)

// Summary has the figures of the tables, by arm. A part that was not measured is absent.
type Summary struct {
	Accuracy map[string]Accuracy `json:"accuracy,omitempty"`
	// Planning holds medians over the queries.
	Planning map[string]Planning `json:"planning,omitempty"`
	// Small and Large are the queries below LargeRows and the rest.
	Small map[string]Total `json:"small_queries,omitempty"`
	Large map[string]Total `json:"large_queries,omitempty"`
	// Wrong describes each run that returned another count than the true one.
	Wrong []string `json:"wrong_results,omitempty"`
}

// Accuracy is an arm's q-error over all joins.
type Accuracy struct {
	qerror.Summary
	Abstentions int `json:"abstentions"`
}

// Total sums an arm's run times. Each query counts with its best round.
type Total struct {
	Queries  int     `json:"queries"`
	Time     float64 `json:"ms"`
	TimedOut int     `json:"timed_out"`
	// Slower numbers the queries that are slower than stock.
	Slower []int `json:"slower"`
}

func (r *Results) summarize() Summary {
	s := Summary{Accuracy: map[string]Accuracy{}, Planning: map[string]Planning{}, Small: map[string]Total{}, Large: map[string]Total{}}
	for _, arm := range r.Setup.Arms {
		if errors, abstentions := r.qErrors(arm); len(errors) > 0 {
			s.Accuracy[arm] = Accuracy{qerror.Summarize(errors), abstentions}
		}
		var first, repeated []float64
		for _, q := range r.Queries {
			if planning, measured := q.Planning[arm]; measured {
				first, repeated = append(first, planning.First), append(repeated, planning.Repeated)
			}
			if len(q.Runs) > 0 {
				s.addRuns(q, arm)
			}
		}
		if len(first) > 0 {
			s.Planning[arm] = Planning{First: Median(first), Repeated: Median(repeated)}
		}
	}
	return s
}

func (s *Summary) addRuns(q Query, arm string) {
	totals := s.Small
	if q.TrueRows >= LargeRows {
		totals = s.Large
	}
	total, run := totals[arm], q.best(arm)
	total.Queries++
	total.Time += run.Time
	if run.TimedOut {
		total.TimedOut++
	}
	if run.Time > slowerFactor*q.best(Stock).Time+slowerMargin {
		total.Slower = append(total.Slower, q.Number)
	}
	totals[arm] = total
	for _, round := range q.Runs {
		if run := round[arm]; !run.TimedOut && run.Result != q.TrueRows {
			s.Wrong = append(s.Wrong, fmt.Sprintf("query %d returned %d in the arm %s, and its true count is %d",
				q.Number, run.Result, arm, q.TrueRows))
		}
	}
}

func (q Query) best(arm string) Run {
	best := q.Runs[0][arm]
	for _, round := range q.Runs[1:] {
		if round[arm].Time < best.Time {
			best = round[arm]
		}
	}
	return best
}

func (r *Results) qErrors(arm string) (errors []float64, abstentions int) {
	for _, q := range r.Queries {
		for _, join := range q.Joins {
			if estimate, measured := join.Estimates[arm]; measured {
				errors = append(errors, qerror.Of(estimate.Rows, float64(join.TrueRows)))
				if estimate.Abstained {
					abstentions++
				}
			}
		}
	}
	return errors, abstentions
}

// Median needs at least one value.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

package convsketch

import (
	"math"
	"slices"
)

// intervalFactor turns the deviation of 5 rows into half of a 95% interval for their median: Student's
// t at 4 degrees of freedom (2.78), times the median's loss of efficiency (1.2), over the root of 5.
const intervalFactor = 1.49

// Estimate is the size of a join.
type Estimate struct {
	// Rows holds an independent, unbiased estimate from each row of the sketches. One may be negative.
	Rows [Depth]float64
	// Correlations is how many cross-correlations each row's estimate passed through.
	Correlations int
}

func (e Estimate) sorted() [Depth]float64 {
	slices.Sort(e.Rows[:])
	return e.Rows
}

// Median returns the median of Rows, or 0 if that is negative.
func (e Estimate) Median() float64 { return max(0, e.sorted()[Depth/2]) }

// Interval returns a 95% confidence interval. It is never narrower than the span of Rows, which holds the
// truth 15 times in 16 for any symmetric noise.
func (e Estimate) Interval() (low, high float64) {
	rows := e.sorted()
	var mean, squares float64
	for _, x := range rows {
		mean += x / Depth
	}
	for _, x := range rows {
		squares += (x - mean) * (x - mean)
	}
	half := intervalFactor * math.Sqrt(squares/(Depth-1))
	return max(0, min(rows[0], rows[Depth/2]-half)), max(0, rows[Depth-1], rows[Depth/2]+half)
}

// StandardError returns that of the median. It goes by the three middle rows, since a collision of two
// large keys throws one row far off without moving the median.
func (e Estimate) StandardError() float64 {
	// For normal noise the middle three span 0.99 deviations, and the median's error is 0.54.
	rows := e.sorted()
	return 0.54 * (rows[Depth-2] - rows[1])
}

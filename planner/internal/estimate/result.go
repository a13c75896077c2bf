package estimate

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/joingraph"
)

const (
	// spread is the half-width of a 95% interval in standard errors. It is above the normal 1.96 because a
	// sample that misses its few large terms underrates its error too.
	spread = 2.5
	// noisyError is the relative error past which a figure says less than PostgreSQL's does.
	noisyError = 0.7
	// clearlyBetter is the ratio of errors past which the worse figure is ignored.
	clearlyBetter = 2
)

// result is an estimate with its error. The zero result is none.
type result struct {
	source    wire.Source
	rows      float64
	low, high float64
	// relativeError is the standard error over rows. It is infinite for an uncertain zero.
	relativeError float64
	// guessed is the product of the selectivities that were applied as if independent of everything else.
	guessed float64
	// fetched means that it counts rows which the server sent, so the kept ones cannot bring it up to date.
	fetched bool
}

func exactly(rows float64, source wire.Source) result {
	return result{source: source, rows: rows, low: rows, high: rows, guessed: 1}
}

// sampled returns the figure of a weighted count. unseen is about what one sampled row would have added.
func sampled(rows, variance, unseen float64) result {
	f := exactly(rows, wire.Sample)
	if rows <= 0 {
		f.high, f.relativeError = 3*unseen, math.Inf(1)
		return f
	}
	// A count is positive and skewed to the right, so the interval is that of its logarithm.
	f.relativeError = math.Sqrt(variance) / rows
	factor := math.Exp(spread * math.Sqrt(math.Log1p(f.relativeError*f.relativeError)))
	f.low, f.high = rows/factor, rows*factor
	return f
}

// sampledFew is sampled for so few rows that those seen say little of the variance: they may all have been certain
// to be kept, and the others missed. With an unseen of 1 none can have been.
func sampledFew(rows, variance, unseen float64) result {
	if unseen == 1 && variance == 0 {
		return exactly(rows, wire.Sample)
	}
	return sampled(rows, variance+unseen*(unseen-1), unseen)
}

func (f result) ok() bool {
	return f.source != 0 && !math.IsNaN(f.rows+f.low+f.high) && !math.IsInf(f.rows, 0)
}

func (f result) isGood() bool { return f.ok() && f.relativeError <= goodError }

// isBetterThan compares two figures for the same join. Going by the absolute error would favour the lower and
// going by the relative error the higher, so it goes by their product: the rows that one tuple stands for.
func (f result) isBetterThan(other result) bool {
	if !f.ok() || !other.ok() {
		return f.ok()
	}
	// Where they contradict each other, a sample has more likely missed a heavy key than made too much of one.
	if f.relativeError > 0 && other.relativeError > 0 && (f.low > other.high || other.low > f.high) {
		return f.rows > other.rows
	}
	if f.rows == 0 || other.rows == 0 {
		return f.standardError() < other.standardError()
	}
	return f.relativeError*f.standardError() < other.relativeError*other.standardError()
}

func (f result) standardError() float64 {
	if f.rows == 0 {
		return f.high / spread
	}
	return f.rows * f.relativeError
}

// plus adds another figure, or with a sign of -1 subtracts it, taking their errors as independent.
func (f result) plus(other result, sign float64) result {
	sum := result{
		source: max(f.source, other.source), rows: max(0, f.rows+sign*other.rows), guessed: min(f.guessed, other.guessed),
		low: max(0, f.low+min(sign*other.low, sign*other.high)), high: max(0, f.high+max(sign*other.low, sign*other.high)),
	}
	if standardError := math.Hypot(f.standardError(), other.standardError()); standardError > 0 {
		sum.relativeError = standardError / sum.rows
	}
	return sum
}

// scale applies a selectivity that was not measured on the join. All that is certain is that it removes rows.
func (f result) scale(selectivity float64) result {
	if selectivity < 1 && f.ok() {
		f.rows, f.low, f.guessed = f.rows*selectivity, 0, f.guessed*selectivity
	}
	return f
}

// weighted marks a figure in which such a selectivity has already been used, as the rows' weight.
func (f result) weighted(selectivity float64) result {
	if selectivity < 1 {
		f.guessed, f.low, f.high = f.guessed*selectivity, 0, f.high/max(selectivity, 1e-9)
	}
	return f
}

// widen adds to a figure a relative error from another cause.
func (f result) widen(relativeError float64) result {
	f.low, f.high = f.low/(1+2*relativeError), f.high*(1+2*relativeError)
	f.relativeError = math.Hypot(f.relativeError, relativeError)
	return f
}

// doubt is the relative error, counting a guessed selectivity as a fair part of noisyError.
func (f result) doubt() float64 {
	return math.Hypot(f.relativeError, min(0.5, 1/math.Sqrt(f.guessed)-1))
}

// better picks between a figure from kept rows and one from sketches, or weighs them by their variances.
func better(rows, sketch result) result {
	a, b := rows.doubt(), sketch.doubt()
	switch {
	case !rows.ok():
		return sketch
	case !sketch.ok() || b >= clearlyBetter*a:
		return rows
	case a >= clearlyBetter*b:
		return sketch
	}
	weight := b * b / (a*a + b*b)
	mix := func(x, y float64) float64 { return weight*x + (1-weight)*y }
	return result{
		source: wire.Combined, rows: mix(rows.rows, sketch.rows), low: mix(rows.low, sketch.low), high: mix(rows.high, sketch.high),
		relativeError: a * b / math.Hypot(a, b), guessed: 1,
	}
}

func (f result) plan(set joingraph.Set) wire.Plan {
	plan := wire.Plan{
		Relations: uint64(set), Rows: f.rows, Low: min(f.low, f.rows), High: max(f.high, f.rows),
		Source: f.source, Noisy: f.relativeError > noisyError,
	}
	if f.guessed < 1 {
		plan.Source = wire.Scaled
	}
	return plan
}

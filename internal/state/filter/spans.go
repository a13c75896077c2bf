package filter

import (
	"cmp"
	"math"
	"slices"
)

// Unite sorts spans and joins those that touch.
func Unite(spans []Span) []Span {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.Low, b.Low) })
	var united []Span
	for _, span := range spans {
		if n := len(united); n > 0 && (span.Low <= united[n-1].High || span.Low-1 == united[n-1].High) {
			united[n-1].High = max(united[n-1].High, span.High)
		} else {
			united = append(united, span)
		}
	}
	return united
}

// Complement returns the gaps between spans that are sorted and apart.
func Complement(spans []Span) []Span {
	var gaps []Span
	from := int64(math.MinInt64)
	for _, span := range spans {
		if span.Low > from {
			gaps = append(gaps, Span{from, span.Low - 1})
		}
		if span.High == math.MaxInt64 {
			return gaps
		}
		from = span.High + 1
	}
	return append(gaps, Span{from, math.MaxInt64})
}

// Intersect returns what two such lists have in common.
func Intersect(a, b []Span) []Span {
	return Complement(Unite(append(Complement(a), Complement(b)...)))
}

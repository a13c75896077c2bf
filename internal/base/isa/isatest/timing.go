package isatest

import (
	"math"
	"time"
)

// BestTimes returns each function's best time for one call, in nanoseconds. The
// functions take turns of about a millisecond, so that they see the same
// machine and the best turn of each is one that nothing interrupted.
func BestTimes(turns int, fs ...func()) []float64 {
	best := make([]float64, len(fs))
	for i := range best {
		best[i] = math.Inf(1)
	}
	for range turns {
		for i, f := range fs {
			calls := max(1, int(1e6/best[i]))
			start := time.Now()
			for range calls {
				f()
			}
			best[i] = min(best[i], max(1, float64(time.Since(start)))/float64(calls))
		}
	}
	return best
}

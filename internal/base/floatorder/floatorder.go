// Package floatorder maps floats to integers that sort as they do.
package floatorder

import "math"

// Int returns the integer of a float. The two zeros have different ones.
func Int(f float64) int64 { return flipNegative(int64(math.Float64bits(f))) }

// Float undoes Int.
func Float(n int64) float64 { return math.Float64frombits(uint64(flipNegative(n))) }

// flipNegative maps sign-and-magnitude order to two's complement order, and back.
func flipNegative(bits int64) int64 { return bits ^ (bits >> 63 & math.MaxInt64) }

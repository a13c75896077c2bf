package sketchkit

import (
	"testing"

	"pgregory.net/rapid"
)

func TestCountersEqualPlainIntegers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var want [6]int64
		got := NewCounters(len(want))
		for _, weight := range rapid.SliceOf(rapid.Int64()).Draw(t, "weights") {
			i := rapid.IntRange(0, len(want)-1).Draw(t, "i")
			want[i] += weight
			got.Add(i, weight)
		}
		for i := range want {
			if got.At(i) != want[i] {
				t.Fatalf("counter %d = %d, want %d", i, got.At(i), want[i])
			}
		}
	})
}

func TestFoldedEqualsANarrowTable(t *testing.T) {
	wide, narrow := NewTable(3, 120, 1), NewTable(3, 30, 1)
	for key := range uint64(1000) {
		wide.Add(key, int64(key))
		narrow.Add(key, int64(key))
	}
	if !wide.Folded(30).Equal(narrow) {
		t.Error("the folded table differs")
	}
}

package sketchtest

import (
	"errors"
	"testing"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
	"github.com/pgsketch/pgsketch/sketch"
)

// MultiJoin checks a multi-join sketch of depth 1: that it is unbiased on a chain with a branch, from
// whichever relation it starts, and that it refuses what is not a tree of matching sketches.
func MultiJoin[S interface{ AddRow([]uint64, int64) }](
	t *testing.T, create func(seed uint64, edges ...int) S, join func(...S) (float64, error),
) {
	t.Helper()
	// a.x = b.x AND c.x = b.x AND b.y = d.y
	a, c, d := streams.Zipf(60, 10, 1.5, 1).Churned(), streams.Zipf(60, 10, 1.5, 2), streams.Zipf(60, 10, 1.5, 3)
	x, y := streams.Zipf(60, 10, 1.5, 4), streams.Zipf(60, 10, 1.5, 5)
	var truth float64
	for i := range x {
		truth += float64(a.Counts()[x[i].Key] * c.Counts()[x[i].Key] * d.Counts()[y[i].Key])
	}
	Unbiased(t, truth, 400, func(seed uint64) float64 {
		sketches := []S{create(seed, 7), create(seed, 8), create(seed, 9), create(seed, 7, 9, 8)}
		for i, stream := range []streams.Stream{a, c, d} {
			for _, update := range stream {
				sketches[i].AddRow([]uint64{update.Key}, update.Count)
			}
		}
		for i := range x {
			sketches[3].AddRow([]uint64{x[i].Key, y[i].Key, x[i].Key}, 1)
		}
		sketches[0], sketches[seed%4] = sketches[seed%4], sketches[0]
		estimate, err := join(sketches...)
		if err != nil {
			t.Fatal(err)
		}
		return estimate
	})

	for name, sketches := range map[string][]S{
		"nothing":          nil,
		"a loose edge":     {create(1, 0), create(1, 0, 1)},
		"an edge of three": {create(1, 0), create(1, 0), create(1, 0, 1)},
		"a cycle":          {create(1, 0, 1), create(1, 0, 1), create(1, 2), create(1, 2)},
	} {
		if _, err := join(sketches...); err == nil {
			t.Errorf("a join with %s was accepted", name)
		}
	}
	if _, err := join(create(1), create(2)); !errors.Is(err, sketch.ErrMismatch) {
		t.Errorf("a join of two seeds: error %v, want ErrMismatch", err)
	}
}

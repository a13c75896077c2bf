package sketches

import (
	"context"
	"encoding/json"
	"errors"
	"image/png"
	"os"
	"slices"
	"strings"
	"testing"
)

var tiny = setup{Rows: 20_000, Domain: 1 << 11, Seeds: 2, Sizes: []int{2 << 10, 32 << 10}, slowLimit: 2 << 10}

func TestRun(t *testing.T) {
	r, err := tiny.run(t.Context(), Options{})
	if err != nil {
		t.Fatal(err)
	}
	for _, task := range tasks {
		var small, large float64
		for _, s := range r.errorSeries(task.name) {
			if len(s.values) == 2 {
				small, large = small+s.values[0], large+s.values[1]
			}
		}
		if !(large < small/2) {
			t.Errorf("%s: errors sum to %.2f, and to %.2f with 16 times the memory", task.name, small, large)
		}
	}

	var text strings.Builder
	r.Print(&text)
	for _, c := range r.Claims {
		if len(c.Figures) < 2 || !strings.Contains(text.String(), c.Claim) {
			t.Errorf("claim %+v lacks its figures or is not printed", c)
		}
	}

	paths, err := r.Save(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	var saved Results
	if data, _ := os.ReadFile(paths[0]); json.Unmarshal(data, &saved) != nil || !slices.Equal(saved.Errors, r.Errors) {
		t.Error("results.json differs from the results")
	}
	for _, path := range paths[1:] {
		data, _ := os.ReadFile(path)
		if _, err := png.DecodeConfig(strings.NewReader(string(data))); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestAClaimThatFailsIsReported(t *testing.T) {
	r := Results{Setup: tiny, Errors: []point{
		{joinTask, plainZipf, "a", fastAGMS, 1, 0.5}, {joinTask, plainZipf, "a", joinSketch, 1, 0.25},
		{joinTask, realColumns, "b", fastAGMS, 1, 0.5}, {joinTask, realColumns, "b", joinSketch, 1, 0.05},
	}}
	if f := r.judge()[0].Figures; len(f) != 2 || f[0].Ratio != 0.5 || f[0].Agrees || f[1].Ratio != 0.1 || !f[1].Agrees {
		t.Errorf("figures = %+v", f)
	}
}

func TestRunStops(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := tiny.run(ctx, Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: error = %v", err)
	}
	if _, err := tiny.run(t.Context(), Options{From: t.TempDir()}); err == nil || !strings.Contains(err.Error(), "users.csv") {
		t.Errorf("an empty directory: error = %v, want the missing file", err)
	}
}

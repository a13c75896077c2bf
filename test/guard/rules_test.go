package guard

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// workload is a kind of statement, by its times in milliseconds. See testdata/simulate.c.
type workload struct {
	stock, ours, request float64
	// A share of the runs have one of some rare constants, and these times instead. Where ours is 0 the plans agree.
	rareShare, rareStock, rareOurs float64
	rareConstants                  int
	// noise is the deviation of the times' logarithm. A share of the runs also wait for 30 times as long.
	noise, stalls float64
	// From this run on, the two plans swap their times.
	swapAt int
	runs   int
}

type outcome struct {
	// These are shares of the statements.
	EverReverted, RevertedBy20, RevertedAtEnd float64
	// OfStock is all their time, planning included, over stock's.
	OfStock float64
}

// TestRules puts up to a thousand statements of each kind through the rules, on a simulated clock.
func TestRules(t *testing.T) {
	t.Parallel()
	program := filepath.Join(t.TempDir(), "simulate")
	args := []string{"-g", "-O2", "-Wall", "-Werror", "-fsanitize=undefined", "-fno-sanitize-recover=all",
		"-I../../extension", "-o", program, "testdata/simulate.c"}
	for _, name := range []string{"history", "gate", "guard", "marks"} {
		args = append(args, "../../extension/ledger/"+name+".c")
	}
	if result := testbed.Capture(t, exec.Command("cc", append(args, "-lm")...)); result.Code != 0 {
		t.Fatal(result)
	}

	rarelyReverted := func(o outcome) bool { return o.EverReverted < 0.01 }
	atMost := func(ratio float64) func(outcome) bool { return func(o outcome) bool { return o.OfStock <= ratio } }
	for _, c := range []struct {
		name string
		workload
		want func(outcome) bool
	}{
		{"a tenth faster, noisy", workload{stock: 100, ours: 90, request: 1, noise: 0.3, runs: 300}, rarelyReverted},
		{"a tenth faster, very noisy", workload{stock: 100, ours: 90, request: 1, noise: 1, runs: 300}, rarelyReverted},
		{"a tenth faster, with stalls", workload{stock: 100, ours: 90, request: 1, noise: 0.1, stalls: 0.1, runs: 300}, rarelyReverted},
		{"twice as fast, very noisy, with stalls", workload{stock: 100, ours: 50, request: 1, noise: 1, stalls: 0.1, runs: 300}, rarelyReverted},
		{"1.5 times slower", workload{stock: 100, ours: 150, request: 1, noise: 0.1, runs: 20}, func(o outcome) bool { return o.RevertedBy20 > 0.99 }},
		{"3 times slower, noisy", workload{stock: 100, ours: 300, request: 1, noise: 0.3, runs: 20}, func(o outcome) bool { return o.RevertedBy20 > 0.99 }},
		{"100 times slower, with stalls", workload{stock: 5, ours: 500, request: 1, noise: 0.3, stalls: 0.05, runs: 20}, func(o outcome) bool { return o.RevertedBy20 > 0.99 }},
		{"3 times slower, very noisy", workload{stock: 100, ours: 300, request: 1, noise: 1, runs: 1000}, atMost(1.1)},
		{"a third slower, hidden by noise", workload{stock: 15, ours: 20, request: 1.5, noise: 0.7, runs: 2000}, atMost(1.06)},
		{"a third faster, hidden by noise", workload{stock: 15, ours: 10, request: 1.5, noise: 0.7, runs: 2000}, atMost(0.85)},
		{"another plan, as fast", workload{stock: 15, ours: 15, request: 1.5, noise: 0.3, runs: 2000}, atMost(1.03)},
		{"10 times slower, for long", workload{stock: 100, ours: 1000, request: 1, noise: 0.2, runs: 5000}, atMost(1.03)},
		{"100 times faster", workload{stock: 1000, ours: 10, request: 2, noise: 0.2, runs: 1000}, atMost(0.02)},
		{"faster by less than a request", workload{stock: 3, ours: 2, request: 4, noise: 0.1, runs: 5000}, atMost(1.02)},
		{"short", workload{stock: 0.1, request: 1, noise: 0.3, runs: 5000}, atMost(1.01)},
		{"short, with stalls", workload{stock: 0.2, request: 0.3, noise: 0.3, stalls: 0.05, runs: 5000}, atMost(1.03)},
		{"unchanged", workload{stock: 20, request: 5, noise: 0.3, runs: 2000}, atMost(1.015)},
		{"one dreadful constant", workload{stock: 0.3, request: 3, noise: 0.2, rareShare: 0.01, rareStock: 300, rareOurs: 0.3, rareConstants: 1, runs: 10000}, atMost(0.25)},
		{"many dreadful constants", workload{stock: 0.3, request: 0.3, noise: 0.2, rareShare: 0.01, rareStock: 1000, rareOurs: 0.3, rareConstants: 1000, runs: 10000}, atMost(0.25)},
		{"slower but for one constant", workload{stock: 3, ours: 9, request: 1, noise: 0.2, rareShare: 0.02, rareStock: 3000, rareOurs: 9, rareConstants: 1, runs: 5000}, atMost(0.15)},
		{"a winner that turns slow", workload{stock: 100, ours: 10, request: 1, noise: 0.2, swapAt: 100, runs: 130}, func(o outcome) bool { return o.RevertedAtEnd > 0.99 }},
		{"a loser that turns fast, and seldom asks", workload{stock: 2, ours: 20, request: 2, noise: 0.2, swapAt: 30, runs: 500},
			func(o outcome) bool { return o.EverReverted == 1 && o.RevertedAtEnd < 0.01 }},
		{"a loser that turns fast", workload{stock: 10, ours: 100, request: 1, noise: 0.2, swapAt: 30, runs: 200}, func(o outcome) bool { return o.EverReverted == 1 && o.RevertedAtEnd < 0.01 }},
	} {
		w := c.workload
		var args []string
		for _, value := range []float64{min(1000, 200_000/float64(w.runs)), float64(w.runs), w.stock, w.ours, w.request,
			w.rareShare, w.rareStock, w.rareOurs, float64(w.rareConstants), w.noise, w.stalls, float64(w.swapAt)} {
			args = append(args, fmt.Sprint(value))
		}
		result := testbed.Capture(t, exec.Command(program, args...))
		var got outcome
		if err := json.Unmarshal([]byte(result.Stdout), &got); err != nil || result.Code != 0 {
			t.Fatal(result)
		}
		if !c.want(got) {
			t.Errorf("%s: %+v", c.name, got)
		} else {
			t.Logf("%s: %+v", c.name, got)
		}
	}
}

package bench

import (
	"encoding/json"
	"os/exec"
	"testing"

	"github.com/pgsketch/pgsketch/internal/bench/cost"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestPgbenchRunsTheChosenScripts(t *testing.T) {
	t.Parallel()
	run := func(scripts string) testbed.Result {
		return testbed.Capture(t, exec.CommandContext(t.Context(), testbed.Binary(t),
			"bench", "pgbench", "--scale", "1", "--rounds", "1", "--clients", "1", "--json", "--scripts", scripts))
	}
	expect(t, run("joint"), 2, `there is no script "joint"`)

	result := run("join-writes-prepared,lookup")
	var figures cost.Pgbench
	if err := json.Unmarshal([]byte(result.Stdout), &figures); err != nil || len(figures.Throughputs) != 3 || len(figures.Lookups) != 2 {
		t.Fatal(err, result)
	}
	for _, throughput := range figures.Throughputs {
		if throughput.Script != "join-writes-prepared" || throughput.TPS <= 0 || throughput.WAL <= 0 {
			t.Errorf("%+v", throughput)
		}
		if isOurs := throughput.Server == "pgsketch"; isOurs != (throughput.OfDiscarding > 0) {
			t.Errorf("only pgsketch is compared with a server whose slot is discarded: %+v", throughput)
		}
	}
}

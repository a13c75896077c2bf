//go:build realdata

package accuracy

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/bench/qerror"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var (
	all   = flag.Bool("all", false, "also run the cases that take too long for CI")
	worst = flag.Int("worst", 3, "how many of the worst estimates to log")
)

func TestMain(m *testing.M) {
	testbed.Main(m, cluster.Options{Settings: map[string]string{
		"shared_buffers": "512MB",
		"jit":            "off",
		// Stock statistics stay as they are, so that an estimate can follow writes only through us.
		"autovacuum": "off",
		// A busy machine must not turn into missing estimates. The benchmarks keep the defaults.
		"pgsketch.timeout": "10s",
		"pgsketch.max_lag": "10min",
		// An estimate is wanted even where it would not repay its cost.
		"pgsketch.guard": "off",
	}})
}

func dataPath(t *testing.T, elements ...string) string {
	t.Helper()
	root := os.Getenv("PGSKETCH_TEST_DATA")
	if root == "" {
		t.Fatal("set PGSKETCH_TEST_DATA to the directory that holds ceb, ceb-truth, flights and lahman")
	}
	return filepath.Join(root, filepath.Join(elements...))
}

// outcome is one estimate beside its truth.
type outcome struct {
	query           string
	estimate, truth float64
}

func (o outcome) qError() float64 { return qerror.Of(o.estimate, o.truth) }

func qErrors(outcomes []outcome) (errors []float64) {
	for _, o := range outcomes {
		errors = append(errors, o.qError())
	}
	return errors
}

// report logs the distribution of the errors and the worst of them.
func report(t *testing.T, label string, outcomes []outcome) qerror.Summary {
	t.Helper()
	summary := qerror.Summarize(qErrors(outcomes))
	sorted := slices.SortedFunc(slices.Values(outcomes), func(a, b outcome) int { return cmp.Compare(b.qError(), a.qError()) })
	var text strings.Builder
	for _, o := range sorted[:min(*worst, len(sorted))] {
		if o.qError() > 1.01 {
			fmt.Fprintf(&text, "\n%.0f for %.0f: %s", o.estimate, o.truth, o.query)
		}
	}
	t.Logf("%s: %s%s", label, summary, &text)
	return summary
}

func joinFlags(joins []string) []string {
	var flags []string
	for _, join := range joins {
		flags = append(flags, "--join", join)
	}
	return flags
}

// settle is more patient than DB.Wait, since hundreds of sketches are slow to build on a busy machine.
func settle(t *testing.T, db *testbed.DB) {
	t.Helper()
	if !db.Bool("SELECT pgsketch.sync('10 min')") {
		t.Fatal("the sidecar did not catch up and finish its builds")
	}
}

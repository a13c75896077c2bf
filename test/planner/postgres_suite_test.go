//go:build postgressuite

package planner

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var source = flag.String("source", "", "an unpacked source tree of the installed PostgreSQL, of the same minor version")

// notResults matches what may differ without any query's result being wrong.
var notResults = []*regexp.Regexp{
	regexp.MustCompile(`(?m)^ +(QUERY PLAN|explain\w*) *\n-+\n(.*\n)*?\(\d+ rows?\)\n`),
	// stats_ext prints the planner's estimate beside the actual count.
	regexp.MustCompile(`(?m)^ estimated \| actual *\n[-+]+\n +\d+`),
	regexp.MustCompile(`(?m)^Publications:\n|^    "pgsketch"\n|^Replica Identity: FULL\n`),
}

// racingTests depend on the moment at which the sidecar publishes a new table and sets its identity.
var racingTests = []string{"event_trigger", "publication"}

// TestPostgresSuite runs PostgreSQL's own regression suite on a followed database, once with
// pgsketch.mode off and once on, and compares the two. Pass -artifacts to keep the outputs.
func TestPostgresSuite(t *testing.T) {
	suite := filepath.Join(*source, "src/test/regress")
	schedule, err := os.ReadFile(filepath.Join(suite, "parallel_schedule"))
	if err != nil {
		t.Fatalf("name PostgreSQL's source tree with -source: %v", err)
	}
	groups := regexp.MustCompile(`(?m)^test: .*\n`).FindAllString(string(schedule), -1)
	var off, on map[string]string
	t.Run("mode", func(t *testing.T) {
		t.Run("off", func(t *testing.T) { t.Parallel(); off = runSuite(t, suite, groups, "off") })
		t.Run("on", func(t *testing.T) { t.Parallel(); on = runSuite(t, suite, groups, "on") })
	})
	if off == nil || on == nil {
		return
	}

	var unexpected, replanned []string
	for name, stock := range off {
		if !isExpected(t, suite, name, stock) {
			unexpected = append(unexpected, name)
		}
		if on[name] == stock || slices.Contains(racingTests, name) {
			continue
		}
		replanned = append(replanned, name)
		if extra, missing := difference(resultLines(on[name]), resultLines(stock)); len(extra)+len(missing) > 0 {
			t.Errorf("%s has changed results.\nOnly when on:\n%s\nOnly when off:\n%s", name, strings.Join(extra, "\n"), strings.Join(missing, "\n"))
		}
	}
	t.Logf("%d tests", len(off))
	t.Logf("results differ from the expected files even when off: %v", slices.Sorted(slices.Values(unexpected)))
	t.Logf("on differs from off, in plans or in the order of rows: %v", slices.Sorted(slices.Values(replanned)))
	if len(replanned) == 0 {
		t.Error("no plan changed, so the estimates cannot have been used")
	}
}

// runSuite returns each test's output. Between groups the sidecar takes up the new tables.
func runSuite(t *testing.T, suite string, groups []string, mode string) map[string]string {
	server := testbed.StartCluster(t, cluster.Options{Settings: map[string]string{
		"pgsketch.mode": mode, "pgsketch.guard": "off", "pgsketch.timeout": "5s", "max_prepared_transactions": "2",
	}})
	testbed.Must(t, server.CreateDatabase(t.Context(), "regression"))
	db := testbed.Open(t, server, "regression")
	db.Exec("ALTER DATABASE regression SET timezone_abbreviations = 'Default'")
	follow(db, "--replica-identity-full")

	// The server loads from this directory and writes to it.
	work := filepath.Join(server.Dir, "regress")
	for _, dir := range []string{work, filepath.Join(work, "results")} {
		testbed.Must(t, os.Mkdir(dir, 0o700))
		testbed.Must(t, os.Chmod(dir, 0o777))
	}
	script := `cc -shared -fPIC -O1 -D_GNU_SOURCE -I"$($1 --includedir-server)" -o regress.so "$2/regress.c" &&
		cp "$($1 --pkglibdir)"/{refint,autoinc}.so . && cp -r "$2"/{sql,expected,data} . && chmod -R a+rX .`
	run := func(script string, args ...string) testbed.Result {
		cmd := exec.CommandContext(t.Context(), "bash", append([]string{"-c", script, "bash", server.Installation.PGConfig}, args...)...)
		cmd.Dir, cmd.Env = work, server.Env("regression")
		return testbed.Capture(t, cmd)
	}
	if result := run(script, suite); result.Code != 0 {
		t.Fatal(result)
	}

	for _, group := range groups {
		result := run(`echo "$2" >group && "$($1 --pkglibdir)/pgxs/src/test/regress/pg_regress" --use-existing --dbname=regression \
			--bindir="$($1 --bindir)" --dlpath="$PWD" --inputdir="$PWD" --outputdir="$PWD" --max-connections=4 --schedule=group`, group)
		if result.Code > 1 {
			t.Fatal(result)
		}
		if result := db.Try("status", "--wait", "1m"); result.Code != 0 {
			t.Errorf("the sidecar did not settle after %s%s", group, result)
		}
	}
	if strings.Contains(server.Log(), "terminated by signal") {
		t.Errorf("the server crashed with pgsketch.mode = %s", mode)
	}
	t.Logf("%s: %d tables followed at the end", mode, db.Int("SELECT count(*) FROM pgsketch.status WHERE state = 'ready'"))

	outputs := map[string]string{}
	for _, name := range strings.Fields(strings.ReplaceAll(strings.Join(groups, ""), "test:", "")) {
		output, err := os.ReadFile(filepath.Join(work, "results", name+".out"))
		testbed.Must(t, err)
		outputs[name] = string(output)
		testbed.Must(t, os.WriteFile(filepath.Join(t.ArtifactDir(), name+".out"), output, 0o600))
	}
	return outputs
}

func isExpected(t *testing.T, suite, name, output string) bool {
	variants, _ := filepath.Glob(filepath.Join(suite, "expected", name+"_[0-9].out"))
	return slices.ContainsFunc(append(variants, filepath.Join(suite, "expected", name+".out")), func(path string) bool {
		expected, err := os.ReadFile(path)
		testbed.Must(t, err)
		return slices.Equal(resultLines(string(expected)), resultLines(output))
	})
}

// resultLines sorts the lines, since another plan may return the same rows in another order.
func resultLines(output string) []string {
	for _, pattern := range notResults {
		output = pattern.ReplaceAllString(output, "")
	}
	return slices.Sorted(strings.SplitSeq(output, "\n"))
}

// difference returns the lines that only a has, and those that only b has.
func difference(a, b []string) (onlyA, onlyB []string) {
	for len(a) > 0 && len(b) > 0 {
		switch strings.Compare(a[0], b[0]) {
		case -1:
			onlyA, a = append(onlyA, a[0]), a[1:]
		case 1:
			onlyB, b = append(onlyB, b[0]), b[1:]
		default:
			a, b = a[1:], b[1:]
		}
	}
	return append(onlyA, a...), append(onlyB, b...)
}

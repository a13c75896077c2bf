package faults

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

const dimensions = 12

// starSchema has facts with a dozen keys that nothing declares, and as many measures.
func starSchema(rows int) string {
	var schema, columns strings.Builder
	for i := 1; i <= dimensions; i++ {
		fmt.Fprintf(&schema, "CREATE TABLE d%[1]d (id int PRIMARY KEY, kind int); INSERT INTO d%[1]d SELECT i, i / 20 FROM generate_series(0, 299) i;", i)
		fmt.Fprintf(&columns, ", (300 * random() ^ 3)::int AS k%[1]d, random() AS m%[1]d", i)
	}
	return schema.String() + fmt.Sprintf(`SELECT setseed(0);
		CREATE TABLE facts AS SELECT i AS id %s FROM generate_series(1, %d) i; ALTER TABLE facts ADD PRIMARY KEY (id); ANALYZE`, &columns, rows)
}

func starJoin(dimension int) string {
	return fmt.Sprintf("SELECT * FROM facts JOIN d%[1]d d ON d.id = k%[1]d WHERE kind = 0 AND m%[1]d < 0.5", dimension)
}

func (r *rig) scansOf(table string) int {
	return len(regexp.MustCompile(`msg="(table built|sketches added|columns added)" table=public\.`+table+" ").FindAllString(r.sidecar.Log(), -1))
}

func TestLearningNeverWithdrawsATable(t *testing.T) {
	t.Parallel()
	for kept, flags := range map[string][]string{
		"sample": {"--memory", "32MiB", "--keep-rows", "50000"},
		"whole":  {"--memory", "36MiB"},
	} {
		t.Run(kept, func(t *testing.T) {
			t.Parallel()
			r := prepare(t, testbed.New(t), starSchema(60_000))
			r.sidecar.Flags = flags
			r.sidecar.Start()
			r.sync()
			for dimension := 1; dimension <= dimensions; dimension++ {
				r.Estimate(starJoin(dimension))
			}
			testbed.Eventually(t, "the sidecar settles", func() bool {
				if state := r.state("facts"); !strings.HasPrefix(state, "ready") {
					t.Fatalf("the facts are %s", state)
				}
				return r.Bool("SELECT pgsketch.sync('20 ms')")
			})
			if scans := r.scansOf("facts"); scans > 3 || r.scansOf("d1") != 1 {
				t.Errorf("the facts were scanned %d times and a dimension %d times", scans, r.scansOf("d1"))
			}
			for dimension := 1; dimension <= dimensions; dimension++ {
				join := starJoin(dimension)
				if ratio := r.Estimate(join) / r.Float("SELECT count(*) FROM ("+join+") q"); ratio < 0.9 || ratio > 1.1 {
					t.Errorf("%s: the estimate is %.2f of the count", join, ratio)
				}
			}
			r.verify()
			if !r.Bool("SELECT memory_used < memory_limit / 2 FROM pgsketch.sidecar()") {
				t.Error(r.Text("SELECT pgsketch.sidecar()::text"))
			}
		})
	}
}

func TestAScanSaysHowFarItIs(t *testing.T) {
	t.Parallel()
	r := prepare(t, testbed.New(t), `CREATE TABLE notes AS SELECT i, CASE i WHEN 30000 THEN 'halfway' ELSE repeat('x', 100) END FROM generate_series(1, 60000) i;
		ALTER TABLE notes ADD PRIMARY KEY (i); ANALYZE`)
	proxy := r.throughProxy()
	stalled := proxy.stallAt("halfway")
	r.sidecar.Start()
	<-stalled
	progress := regexp.MustCompile(`^building: .*reading rows, [34]\d% done$`)
	testbed.Eventually(t, "the status shows nearly half", func() bool { return progress.MatchString(r.state("notes")) })
	proxy.flow()
	r.sync()
	if state := r.state("notes"); state != "ready" {
		t.Errorf("the table is %s", state)
	}
}

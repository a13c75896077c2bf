// Package bench tests pgsketch bench as a user runs it, on a tiny workload in the benchmark's layout.
package bench

import (
	"image/png"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/pgsketch/pgsketch/internal/bench/report"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m, cluster.Options{}) }

const (
	pair = "SELECT COUNT(*) FROM title t, cast_info c WHERE t.id=c.movie_id AND t.kind_id=1;"
	// endless has billions of rows on generated data.
	endless = "SELECT COUNT(*) FROM cast_info a, cast_info b, cast_info c WHERE a.role_id=b.role_id AND b.role_id=c.role_id;"
)

func writeFiles(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		path := filepath.Join(dir, name)
		testbed.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		testbed.Must(t, os.WriteFile(path, []byte(content), 0o600))
	}
	return dir
}

func clone(t *testing.T, queries string) string {
	return writeFiles(t, map[string]string{
		"workloads/job-light/job_light_queries.sql":                                   queries,
		"workloads/job-light/sub_plan_queries/job_light_sub_query_with_star_join.sql": pair + "||0||3\n",
		"method.txt": "30\n",
	})
}

func imdb(t *testing.T, cast string) string {
	return writeFiles(t, map[string]string{
		"title.csv":           "1,\"The \\\"Long\\\", Title\",,1,1999,,,,,,,\n2,Pilot,,7,2004,,,,,,,\n",
		"cast_info.csv":       cast,
		"movie_companies.csv": "1,1,1,1,\n", "movie_info.csv": "1,1,1,x,\n", "movie_info_idx.csv": "1,1,1,x,\n",
		"movie_keyword.csv": "1,1,1\n",
	})
}

func command(t *testing.T, args ...string) *exec.Cmd {
	return exec.CommandContext(t.Context(), testbed.Binary(t), append([]string{"bench", "job-light"}, args...)...)
}

func expect(t *testing.T, result testbed.Result, code int, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if result.Code != code || !strings.Contains(result.String(), text) {
			t.Fatalf("want exit %d and %q, got %s", code, text, result)
		}
	}
}

func load(t *testing.T, dir string) *report.Results {
	t.Helper()
	results, err := report.Load(dir)
	testbed.Must(t, err)
	return results
}

func TestAllArmsOnAThrowawayCluster(t *testing.T) {
	t.Parallel()
	from, out := clone(t, pair), t.TempDir()
	files := imdb(t, "1,1,1,,,,1\n2,2,1,,\"(as \\\\)\",,1\n3,3,1,,,,2\n4,3,2,,,,2\n")
	expect(t, testbed.Capture(t, command(t, "--from", from, "--imdb", files, "--out", out, "--replay", filepath.Join(from, "method.txt"))),
		0, "equal all 1 published", "Every query that finished returned its true count")

	results := load(t, out)
	q := results.Queries[0]
	for arm, want := range map[string]float64{"stock": 2, "true-rows": 3, "true-full": 3, "pgsketch": 3, "sampled": 3, "sketches": 3, "replay:method": 30} {
		if got := q.Joins[0].Estimates[arm]; got != (report.Estimate{Rows: want}) || q.Runs[0][arm].Result != 3 || q.Planning[arm].First <= 0 {
			t.Errorf("%s: estimate %+v (want %g), run %+v, planning %+v", arm, got, want, q.Runs[0][arm], q.Planning[arm])
		}
	}
	for _, name := range []string{"q-error.png", "speed-up.png"} {
		file, err := os.Open(filepath.Join(out, name))
		testbed.Must(t, err)
		_, err = png.Decode(file)
		testbed.Must(t, err)
		file.Close()
	}
}

// The server has a table of the benchmark's own name. Whatever ends a run, it must be left as it was.
func TestAnExistingServerIsLeftAsItWas(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec("CREATE TABLE title AS SELECT 'mine' AS name")
	inventory := func() []string {
		return db.Texts(`SELECT datname::text FROM pg_database UNION ALL SELECT slot_name FROM pg_replication_slots
			UNION ALL SELECT extname FROM pg_extension UNION ALL SELECT setconfig::text FROM pg_db_role_setting
			UNION ALL SELECT name FROM title ORDER BY 1`)
	}
	before := inventory()
	unchanged := func(after string) {
		t.Helper()
		if now := inventory(); !slices.Equal(now, before) {
			t.Fatalf("after %s the server holds %v, and before it held %v", after, now, before)
		}
	}
	from, out := clone(t, pair+"\n"+endless), t.TempDir()
	on := func(args ...string) *exec.Cmd {
		return command(t, append([]string{"--dsn", db.DSN, "--from", from, "--arms", "pgsketch"}, args...)...)
	}

	expect(t, testbed.Capture(t, on("--out", out, "--imdb", imdb(t, "1,1,1,,,,1\n2,2,one,,,,1\n"))), 1, "cast_info.csv:2: column movie_id")
	unchanged("bad input")
	expect(t, testbed.Capture(t, on("--out", t.TempDir(), "--imdb", imdb(t, "1,1,1,,,,1\n"), "--arms", "stock", "--execute", "none")),
		0, "1 of 1 DIFFER from the published")

	interrupted := on("--titles", "500", "--out", out, "--time-limit", "1h")
	testbed.Must(t, interrupted.Start())
	testbed.Eventually(t, "the endless query runs", func() bool {
		return db.Bool("SELECT EXISTS (SELECT FROM pg_stat_activity WHERE state = 'active' AND query || ';' = $1)", endless)
	})
	testbed.Must(t, interrupted.Process.Signal(syscall.SIGINT))
	if err := interrupted.Wait(); err == nil {
		t.Error("an interrupted run exited with 0")
	}
	unchanged("an interruption")

	first := load(t, out).Queries[0].Runs[0]["stock"]
	expect(t, testbed.Capture(t, on("--titles", "500", "--out", out)), 1, "add --resume")
	expect(t, testbed.Capture(t, on("--titles", "500", "--out", out, "--resume")), 1, "had time_limit_ms = 3.6e+06")
	expect(t, testbed.Capture(t, on("--titles", "500", "--out", out, "--resume", "--time-limit", "1h", "--execute", "small", "--rounds", "2")),
		0, "GENERATED data", "round 2 of 2")
	if runs := load(t, out).Queries[0].Runs; len(runs) != 2 || runs[0]["stock"] != first {
		t.Errorf("resuming turned the run %+v into %+v", first, runs)
	}

	out = t.TempDir()
	expect(t, testbed.Capture(t, on("--titles", "500", "--out", out, "--time-limit", "200ms", "--execute", "large")), 0, "at least 200 million")
	if total := load(t, out).Summary.Large["pgsketch"]; total.TimedOut != 1 || total.Time != 200 {
		t.Errorf("the endless query is reported as %+v", total)
	}
	unchanged("a whole run")

	db.Exec("CREATE ROLE visitor LOGIN CREATEDB")
	expect(t, testbed.Capture(t, on("--out", t.TempDir(), "--dsn", db.DSN+" user=visitor")), 1, "connect as a superuser")
}

func TestMistakesAreRefusedAtOnce(t *testing.T) {
	t.Parallel()
	from := clone(t, pair)
	for _, c := range []struct {
		args []string
		code int
		want string
	}{
		{nil, 2, `"from" not set`},
		{[]string{"--from", t.TempDir()}, 1, "--from must name a clone"},
		{[]string{"--from", from, "--imdb", from}, 1, "--imdb must name the directory"},
		{[]string{"--from", from, "--arms", "magic"}, 2, `there is no arm "magic"`},
		{[]string{"--from", from, "--rounds", "0"}, 2, "--rounds must be at least 1"},
		{[]string{"--from", from, "--resume"}, 2, "--resume needs --out"},
		{[]string{"--from", clone(t, "\nSELECT COUNT(*) FROM name n;")}, 1, "job_light_queries.sql:2: JOB-light has no table name"},
	} {
		expect(t, testbed.Capture(t, command(t, c.args...)), c.code, c.want)
	}
}

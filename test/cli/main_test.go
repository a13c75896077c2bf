// Package cli tests the commands as a user runs them.
package cli

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m, cluster.Options{}) }

// The documented exit codes.
const (
	success = 0
	failure = 1
	usage   = 2
	no      = 3
)

// shopJoin has 4,000 rows, and PostgreSQL expects 5.
const shopJoin = "SELECT * FROM accounts a JOIN orders o ON o.account_id = a.id WHERE a.plan = 'enterprise'"

func newShop(t *testing.T) *testbed.DB {
	t.Helper()
	t.Parallel()
	db := testbed.New(t)
	loadShop(db)
	return db
}

func loadShop(db *testbed.DB) {
	db.Exec(`
		CREATE TABLE accounts (id int PRIMARY KEY, plan text);
		CREATE TABLE orders (id int PRIMARY KEY, account_id int REFERENCES accounts);
		INSERT INTO accounts SELECT n, CASE n WHEN 1 THEN 'enterprise' ELSE 'free' END FROM generate_series(1, 1000) n;
		INSERT INTO orders SELECT n, greatest(1, n - 3999) % 1001 FROM generate_series(1, 4999) n;
		ANALYZE accounts, orders`)
}

// expect checks a command's exit code, and that its output has each of the phrases.
func expect(t *testing.T, result testbed.Result, code int, phrases ...string) {
	t.Helper()
	if result.Code != code {
		t.Fatalf("want exit %d, got %s", code, result)
	}
	output := strings.Join(strings.Fields(result.Stdout+result.Stderr), " ")
	for _, phrase := range phrases {
		if !strings.Contains(output, phrase) {
			t.Errorf("%q is missing from %s", phrase, result)
		}
	}
}

func expectRows(t *testing.T, db *testbed.DB, query string, want ...string) {
	t.Helper()
	if got := db.Texts(query); !slices.Equal(got, want) {
		t.Errorf("%s\n got %q\nwant %q", query, got, want)
	}
}

const published = "SELECT tablename::text FROM pg_publication_tables WHERE pubname = 'pgsketch' ORDER BY 1"

// dump returns all that a database holds, but for its rows.
func dump(t *testing.T, db *testbed.DB) string {
	t.Helper()
	result := client(t, db, "", "pg_dump", "--schema-only", "--create")
	expect(t, result, success)
	lines := slices.DeleteFunc(strings.Split(result.Stdout, "\n"), func(line string) bool { return strings.Contains(line, "restrict ") })
	return strings.Join(slices.Concat(lines, db.Texts("SELECT slot_name::text FROM pg_replication_slots WHERE database = current_database()")), "\n")
}

// client runs one of PostgreSQL's programs as the superuser.
func client(t *testing.T, db *testbed.DB, input, program string, args ...string) testbed.Result {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), db.Cluster.Installation.Program(program), args...)
	cmd.Env, cmd.Stdin = db.Cluster.Env(db.Name), strings.NewReader(input)
	return testbed.Capture(t, cmd)
}

func psql(t *testing.T, db *testbed.DB, script string) {
	t.Helper()
	expect(t, client(t, db, script, "psql", "-X", "-v", "ON_ERROR_STOP=1"), success)
}

// printedSQL returns the statements that a command's output tells the user to run.
func printedSQL(output string) string {
	return strings.Join(regexp.MustCompile(`(?m)^ *(ALTER|CREATE|DROP|GRANT|SELECT|BEGIN|COMMIT|DELETE)\b.*$`).FindAllString(output, -1), "\n")
}

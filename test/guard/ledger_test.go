package guard

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestTextsHaveNoConstants(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	const join = " FROM visit v JOIN page p ON p.id = v.page_id WHERE "
	long := strings.Repeat("é", 600)
	for _, c := range []struct{ before, sql, want string }{
		{"", "SELECT 1" + join + "note = 'it''s' AND city IN (7, -1.5e-3, .5)", "SELECT $1" + join + "note = $2 AND city IN ($3, -$4, $5)"},
		{"", "SELECT" + join + `note IN (E'a\'b', $$c'$$, $x$ $$ $x$, U&'d', N'e') AND B'01' <> X'f'`, "SELECT" + join + "note IN ($1, $2, $3, $4, $5) AND $6 <> $7"},
		{"", "SELECT" + join + "note = E'a' -- c\n '\\'b' AND city > 0", "SELECT" + join + "note = $1 AND city > $2"},
		{"", `SELECT city AS "a'1", page_id p2` + join + "(city > 0) IS NOT true OR false ORDER BY 1 DESC, 2 LIMIT 3",
			`SELECT city AS "a'1", page_id p2` + join + "(city > $1) IS NOT true OR $2 ORDER BY 1 DESC, 2 LIMIT $3"},
		{"", "SELECT /* GetPage2 user='ann' /* 42 */ it's */" + join + "city = 1 -- \"id\" 7\n AND true",
			"SELECT /* GetPage2 user=? /* ? */ it?*/" + join + "city = $1 -- ? ?\n AND $2"},
		{"", "SELECT 'other';  SELECT" + join + "note = 'x' ; SELECT 'more'", "SELECT" + join + "note = $1"},
		{"PREPARE s (int) AS SELECT" + join + "city = $1 AND note = 'x'", "EXECUTE s (1)", "SELECT" + join + "city = $1 AND note = $2"},
		{"", "COPY (SELECT 1" + join + "note = 'x') TO PROGRAM 'cat >/dev/null # secret'", "SELECT $1" + join + "note = $2"},
		{"", "SELECT /* " + long + " */" + join + "city = 1", "SELECT /* " + long[:1012]},
	} {
		db.Exec("SELECT pgsketch.reset_statements();" + c.before)
		db.Exec(c.sql)
		// Some servers give the command around the query too.
		if got := db.Text("SELECT query FROM pgsketch.statements"); !strings.Contains(got, c.want) || strings.Contains(got, "secret") ||
			strings.Contains(got, "other") || strings.Contains(got, "more") {
			t.Errorf("%s\ngot  %s\nwant %s", c.sql, got, c.want)
		}
	}
}

func TestQueryIDsAreTheServers(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	db.Exec(winner)
	if plan := strings.Join(db.Texts("EXPLAIN VERBOSE "+winner), "\n"); strings.Contains(plan, "Query Identifier") {
		t.Errorf("IDs were turned on:\n%s", plan)
	}
	db.Exec("SET compute_query_id = on")
	db.Exec(strings.ReplaceAll(winner, "3", "4"))
	found := find(t, db, "winner")
	if plan := strings.Join(db.Texts("EXPLAIN VERBOSE "+winner), "\n"); found.Calls != 2 ||
		!strings.Contains(plan, fmt.Sprint("Query Identifier: ", found.Queryid)) {
		t.Errorf("%+v\n%s", found, plan)
	}
}

func TestARoleSeesAndForgetsOnlyItsOwnStatements(t *testing.T) {
	t.Parallel()
	db, elsewhere := newDB(t), newDB(t)
	first, second, monitor := newRole(db, "first"), newRole(db, "second"), newRole(db, "monitor")
	db.Exec("GRANT pg_read_all_stats TO " + db.Name + "_monitor")
	first.Exec(winner)
	second.Exec(winner)
	second.Exec(loser)
	db.Exec("SELECT pgsketch.pin(1, 'off')")
	want := func(counts map[*testbed.DB]int64) {
		t.Helper()
		for session, count := range counts {
			if got := session.Int("SELECT count(*) FROM pgsketch.statements"); got != count {
				t.Errorf("%s sees %d statements, want %d", session.Text("SELECT current_user::text"), got, count)
			}
		}
	}
	want(map[*testbed.DB]int64{first: 1, second: 2, monitor: 4, db: 4, elsewhere: 0})
	monitor.Exec("SELECT pgsketch.reset_statements()")
	first.Exec("SELECT pgsketch.reset_statements()")
	want(map[*testbed.DB]int64{first: 0, second: 2, db: 3})
	wantError(t, first, "SELECT pgsketch.pin(1, 'on')", "permission denied")
	if result := first.Try("pin", "1", "on"); result.Code != 1 || !strings.Contains(result.Stderr, "GRANT EXECUTE") {
		t.Error(result)
	}
}

func TestPins(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	app := newRole(db, "app")
	app.Exec("PREPARE w AS " + winner + "; PREPARE l AS " + loser)
	repeat(app, 20, "EXECUTE w; EXECUTE l")
	winnerID, loserID := strconv.FormatInt(find(t, db, "winner").Queryid, 10), strconv.FormatInt(find(t, db, "loser").Queryid, 10)

	db.CLI("pin", winnerID, "off")
	db.Exec("SELECT pgsketch.pin(" + loserID + ", 'ON')")
	wantJoin(t, app, "EXECUTE w", stockJoin)
	wantJoin(t, app, "EXECUTE l", ourJoin)
	off, on := wantVerdict(t, db, "winner", "pinned off"), wantVerdict(t, db, "loser", "pinned on")
	repeat(app, 3, "EXECUTE w; EXECUTE l")
	if find(t, db, "winner").StockCalls != off.StockCalls+3 || find(t, db, "loser").PgsketchCalls != on.PgsketchCalls+3 {
		t.Error(find(t, db, "winner"), find(t, db, "loser"))
	}

	// They hold for a role that has never run the statement, and without the guard, but not when we are off.
	db.Exec("SET pgsketch.guard = off")
	wantJoin(t, db, winner, stockJoin)
	db.Exec("SET pgsketch.mode = off")
	wantJoin(t, db, loser, stockJoin)

	db.CLI("pin", winnerID, "auto")
	wantJoin(t, app, "EXECUTE w", ourJoin)
	wantVerdict(t, db, "winner", "faster")

	if result := db.Try("pin", "-5", "off"); result.Code != 0 || !strings.Contains(result.Stderr, "No statement with that ID") ||
		db.Text("SELECT verdict FROM pgsketch.statements WHERE queryid = -5") != "pinned off" {
		t.Error(result)
	}
	for _, args := range [][]string{{"1"}, {"x", "on"}, {"0", "on"}, {"1", "maybe"}, {"99999999999999999999", "on"}} {
		if result := db.Try(append([]string{"pin"}, args...)...); result.Code != 2 {
			t.Error(args, result)
		}
	}
	wantError(t, db, "SELECT pgsketch.pin(1, 'maybe')", `cannot be pinned "maybe"`)
	wantError(t, db, "SELECT pgsketch.pin(NULL, 'on')", "never null")
}

func TestTheLedgerIsBoundedAndKeepsWhatMatters(t *testing.T) {
	t.Parallel()
	db, sidecar := newSite(t, testbed.StartCluster(t, cluster.Options{Settings: settings}))
	repeat(db, 20, loser)
	sidecar.Stop()
	db.Exec(`DO $$ BEGIN
		FOR i IN 1 .. 10000 LOOP
			EXECUTE (SELECT 'SELECT ' || string_agg(CASE WHEN i >> bit & 1 = 1 THEN 'city' ELSE 'views' END, ',') ||
				' FROM visit v, page p WHERE v.id = 1 AND p.id = v.page_id' FROM generate_series(0, 13) bit);
		END LOOP; END $$`)
	if count := db.Int("SELECT count(*) FROM pgsketch.statements"); count < 3500 || count > 4096 {
		t.Errorf("%d statements", count)
	}
	wantVerdict(t, db, "loser", "reverted")
}

func TestRestartsAndStandbys(t *testing.T) {
	t.Parallel()
	// With no library in the postmaster, nothing of ours sees the server stop.
	lateLoading := maps.Clone(settings)
	lateLoading["shared_preload_libraries"], lateLoading["session_preload_libraries"] = "", "pgsketch"
	primary := testbed.StartCluster(t, cluster.Options{Settings: lateLoading})
	db, _ := newSite(t, primary)
	standby := testbed.Open(t, testbed.StartCluster(t, cluster.Options{Primary: primary, Settings: settings}), db.Name)

	repeat(db, 20, loser+" AND note <> 'hunter2'")
	db.Exec(winner)
	pinned := find(t, db, "winner").Queryid
	db.Exec("SELECT pgsketch.pin($1, 'off')", pinned)
	before := wantVerdict(t, db, "loser", "reverted")
	testbed.Must(t, primary.Restart(t.Context()))
	db.Reconnect()
	if after := find(t, db, "loser"); after != before {
		t.Errorf("before the restart %+v, after it %+v", before, after)
	}
	db.Wait()
	wantJoin(t, db, loser+" AND note <> ''", stockJoin)
	wantJoin(t, db, winner, stockJoin)

	// A standby has its own verdicts and pins.
	testbed.Eventually(t, "the standby has our figures", func() bool {
		return strings.Contains(strings.Join(standby.Texts("EXPLAIN "+winner), ""), ourJoin)
	})
	repeat(standby, 20, loser)
	wantVerdict(t, standby, "loser", "reverted")
	standby.CLI("pin", strconv.FormatInt(pinned, 10), "off")
	wantJoin(t, standby, winner, stockJoin)

	// A crash may tear the file of statements. That loses them, but no pin.
	directory := filepath.Join(primary.DataDir(), "pg_stat")
	db.Exec("SELECT pgsketch.pin(7, 'on')")
	primary.Crash()
	saved, err := os.ReadFile(filepath.Join(directory, "pgsketch.statements"))
	testbed.Must(t, err)
	if !bytes.Contains(saved, []byte("loser")) || bytes.Contains(saved, []byte("hunter2")) {
		t.Error("the file must have the statement, without its constants")
	}
	testbed.Must(t, os.WriteFile(filepath.Join(directory, "pgsketch.statements"), bytes.ReplaceAll(saved, []byte("loser"), []byte("torn!")), 0))
	testbed.Must(t, primary.Resume(t.Context()))
	db.Reconnect()
	if got := db.Texts("SELECT verdict FROM pgsketch.statements ORDER BY 1"); fmt.Sprint(got) != "[pinned off pinned on]" {
		t.Error(got)
	}

	// Pins that cannot be read are not written over.
	testbed.Must(t, os.WriteFile(filepath.Join(directory, "pgsketch.pins"), []byte("pgsketch pins 1\n5 6 off\nnonsense\n"), 0))
	wantError(t, db, "SELECT pgsketch.pin(8, 'on')", "cannot read line 3")
}

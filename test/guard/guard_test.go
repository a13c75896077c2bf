package guard

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestAFasterPlanStays(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	wantJoin(t, db, winner, ourJoin)
	repeat(db, 40, winner)
	found := wantVerdict(t, db, "winner", "faster")
	if found.Calls != 40 || found.StockCalls == 0 || found.StockCalls > 9 || found.SavedMs <= 0 {
		t.Errorf("%+v", found)
	}
	wantJoin(t, db, winner, ourJoin)
}

// A statement reaches the planner at each run, or once, or five times and then once.
var waysToRun = map[string]struct{ setup, run string }{
	"text":       {"SELECT", loser},
	"prepared":   {"PREPARE s AS " + loser, "EXECUTE s"},
	"parameters": {"PREPARE s (int) AS " + loser + " AND v.id > $1", "EXECUTE s (0)"},
	"generic":    {"SET plan_cache_mode = force_generic_plan; PREPARE s (int) AS " + loser + " AND p.views <> $1", "EXECUTE s (-1)"},
	"function": {"CREATE FUNCTION f() RETURNS bigint LANGUAGE plpgsql AS $$ BEGIN RETURN (" + loser + "); END $$",
		"SELECT f()"},
	"cursor": {"SELECT", "BEGIN; DECLARE c CURSOR FOR " + loser + "; FETCH ALL c; COMMIT"},
}

func TestASlowerPlanIsWithdrawnWithinTwentyRuns(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	for name, way := range waysToRun {
		t.Log(name)
		session := db.Session()
		session.Exec("SELECT pgsketch.reset_statements()")
		session.Exec(way.setup)
		repeat(session, 20, way.run)
		before := wantVerdict(t, db, "loser", "reverted")
		repeat(session, 10, way.run)
		if after := find(t, db, "loser"); after.StockCalls != before.StockCalls+10 || after.SavedMs >= 0 {
			t.Errorf("%+v, and ten runs later %+v", before, after)
		}
	}
}

func TestExplainShowsTheStandingPlanAndChangesNothing(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	repeat(db, 3, loser)
	// The next run would be a trial of stock's plan.
	for range 3 {
		wantJoin(t, db, "ANALYZE "+loser, ourJoin)
	}
	if found := wantVerdict(t, db, "loser", "learning"); found.Calls != 3 {
		t.Errorf("%+v", found)
	}
	repeat(db, 17, loser)
	wantJoin(t, db, loser, stockJoin)
	verbose := strings.Join(db.Texts("EXPLAIN VERBOSE "+loser), "\n")
	if want := fmt.Sprintf("Verdict of pgsketch: reverted (queryid %d)", find(t, db, "loser").Queryid); !strings.Contains(verbose, want) ||
		strings.Contains(verbose, "Rows Estimated") {
		t.Errorf("want %q, and no claim to the rows:\n%s", want, verbose)
	}
	if rows := db.Float("SELECT rows FROM pgsketch.explain($1) WHERE relations = 'v'", loser); rows != 300 {
		t.Errorf("pgsketch.explain must always ask, but has %v visits", rows)
	}

	db.Exec("SET pgsketch.guard = off")
	wantJoin(t, db, loser, ourJoin)
	before := find(t, db, "loser")
	repeat(db, 3, loser)
	if after := find(t, db, "loser"); after.PgsketchCalls != before.PgsketchCalls+3 {
		t.Errorf("without the guard: %+v, then %+v", before, after)
	}
}

func TestOtherSessionsLoseTheirCachedPlanToo(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	idle := db.Session()
	idle.Exec("PREPARE s AS " + loser)
	repeat(idle, 2, "EXECUTE s")
	wantJoin(t, idle, "EXECUTE s", ourJoin)
	repeat(db, 20, loser)
	wantJoin(t, idle, "EXECUTE s", stockJoin)
}

func TestAWithdrawnPlanIsTriedAgain(t *testing.T) {
	t.Parallel()
	// Here the function is costly only for a page that no visit leads to.
	db := newDB(t, `CREATE OR REPLACE FUNCTION costly(id int) RETURNS boolean VOLATILE COST 1 LANGUAGE plpgsql AS $$
		BEGIN
			IF id = 1 THEN PERFORM pg_sleep(0.1); END IF;
			RETURN true;
		END $$`)
	repeat(db, 20, loser)
	before := wantVerdict(t, db, "loser", "reverted")
	for runs := 0; find(t, db, "loser").PgsketchCalls == before.PgsketchCalls; runs += 20 {
		if runs > 5000 {
			t.Fatalf("no second look: %+v", find(t, db, "loser"))
		}
		repeat(db, 20, loser)
	}
	wantVerdict(t, db, "loser", "reverted")
}

func TestACancelCountsAsALoss(t *testing.T) {
	t.Parallel()
	db := newDB(t, `CREATE OR REPLACE FUNCTION costly(id int) RETURNS boolean VOLATILE COST 1 LANGUAGE plpgsql AS $$
		BEGIN
			IF id = 1 THEN PERFORM pg_sleep(0.3), pg_cancel_backend(pg_backend_pid()), pg_sleep(60); END IF;
			RETURN true;
		END $$`)
	wantError(t, db, loser, "canceling statement")
	repeat(db, 5, loser)
	wantVerdict(t, db, "loser", "reverted")
}

func TestAFailedRunTeachesNothingAndHoldsNoTrial(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	query := strings.Replace(winner, "count(*)", "count(*) / %d", 1)
	repeat(db, 3, fmt.Sprintf(query, 1))
	wantError(t, db, fmt.Sprintf(query, 0), "division by zero")
	if found := wantVerdict(t, db, "winner", "learning"); found.Calls != 3 {
		t.Errorf("%+v", found)
	}
	db.Exec(fmt.Sprintf(query, 1))
	if found := find(t, db, "winner"); found.StockCalls != 1 {
		t.Errorf("the trial did not follow: %+v", found)
	}
}

func TestManySessionsRunOneTrialAtATime(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	db.Exec(winner)
	const sessions, runs = 12, 10
	var group sync.WaitGroup
	for range sessions {
		session := db.Session()
		group.Go(func() {
			for range runs {
				if err := session.Error(winner); err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	if found := find(t, db, "winner"); found.Calls != 1+sessions*runs || found.StockCalls > 9 {
		t.Errorf("%+v", found)
	}
}

func TestAChangeOfModeReplans(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	db.Exec("PREPARE s AS " + winner)
	for _, step := range []struct{ sql, join string }{
		{"SELECT", ourJoin},
		{"SET pgsketch.mode = off", stockJoin},
		{"RESET pgsketch.mode", ourJoin},
		{"SELECT set_config('pgsketch.mode', 'observe', false)", stockJoin},
		{"BEGIN; SET LOCAL pgsketch.mode = on", ourJoin},
		{"ROLLBACK", stockJoin},
		{"RESET ALL", ourJoin},
	} {
		db.Exec(step.sql)
		t.Log(step.sql)
		wantJoin(t, db, "EXECUTE s", step.join)
	}
}

func TestAFunctionThatTurnsUsOffReplansNothing(t *testing.T) {
	t.Parallel()
	db := newDB(t, "CREATE FUNCTION f() RETURNS int LANGUAGE plpgsql SET pgsketch.mode = off AS 'BEGIN RETURN 1; END'")
	db.Exec("PREPARE s AS " + unchanged + " AND v.id < 100")
	repeat(db, 3, "EXECUTE s")
	before := find(t, db, "unchanged")
	repeat(db, 3, "SELECT f(); EXECUTE s")
	if after := find(t, db, "unchanged"); after.Requests != before.Requests || after.Calls != 6 {
		t.Errorf("%+v, then %+v", before, after)
	}
}

func TestObserveModeRunsStockAndCountsChanges(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	db.Exec("SET pgsketch.mode = observe")
	repeat(db, 9, winner)
	repeat(db, 9, unchanged)
	if found := wantVerdict(t, db, "winner", "learning"); found.StockCalls != 9 || found.PgsketchCalls != 0 || found.PlanChanges < 8 {
		t.Errorf("%+v", found)
	}
	if found := wantVerdict(t, db, "unchanged", "same"); found.PlanChanges != 0 {
		t.Errorf("%+v", found)
	}
	if !testbed.Value[bool](db, "SELECT stock_ms > 0 AND pgsketch_ms IS NULL FROM pgsketch.statements WHERE query LIKE '%winner%'") {
		t.Error("want stock's time alone")
	}
	db.Exec("RESET pgsketch.mode")
	repeat(db, 20, winner)
	wantVerdict(t, db, "winner", "faster")
}

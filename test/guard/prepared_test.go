package guard

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// The winner, with the values that make it one as parameters. For city 3 and site 2 the count is 300.
const parameterized = "SELECT count(*) AS winner FROM visit v, page p WHERE v.city = $1 AND v.region = $1 AND v.country = $1 AND " +
	"p.number = v.page_id AND p.site = $2 AND p.host = $2 AND p.owner = $2"

func TestAPreparedStatementKeepsItsGain(t *testing.T) {
	t.Parallel()
	db := newDB(t, "CREATE FUNCTION f(int, int) RETURNS bigint LANGUAGE plpgsql AS $$ BEGIN RETURN ("+parameterized+"); END $$")
	byDriver := func(session *testbed.DB) func(city, site int) int64 {
		return func(city, site int) (count int64) {
			_, err := session.Conn.Prepare(t.Context(), "s", parameterized)
			testbed.Must(t, err)
			testbed.Must(t, session.Conn.QueryRow(t.Context(), "s", city, site).Scan(&count))
			return count
		}
	}
	pooled := db.Pooled(1)
	pooled.Exec("PREPARE s (int, int) AS " + parameterized)
	for name, run := range map[string]func(city, site int) int64{
		"pgx":       byDriver(db.Session()),
		"PgBouncer": func(city, site int) int64 { return pooled.Int(fmt.Sprintf("EXECUTE s (%d, %d)", city, site)) },
		"PL/pgSQL":  func(city, site int) int64 { return db.Int("SELECT f($1, $2)", city, site) },
	} {
		db.Exec("SELECT pgsketch.reset_statements()")
		runs := func(count int) statement {
			for i := range count {
				// Each city's visits lead to the pages of one site.
				city, site, want := i%20, (1+7*i)%20, int64(300)
				if i%4 == 3 {
					site, want = (site+1)%20, 0
				}
				if got := run(city, site); got != want {
					t.Fatalf("%s: %d rows for city %d and site %d", name, got, city, site)
				}
			}
			return find(t, db, "winner")
		}
		before := runs(40)
		if after := runs(20); after.Verdict != "faster" || after.PgsketchCalls < before.PgsketchCalls+17 {
			t.Errorf("%s: %+v, and 20 runs later %+v", name, before, after)
		}
	}
}

func TestExplainExecuteShowsThePlanThatWouldRun(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	db.Exec("PREPARE s (int, int) AS " + parameterized)
	const execute = "EXECUTE s (3, 2)"
	for range 8 {
		wantJoin(t, db, execute, ourJoin)
		wantJoin(t, db, "ANALYZE "+execute, ourJoin)
	}
	if db.Int("SELECT generic_plans FROM pg_prepared_statements WHERE name = 's'") == 0 {
		t.Fatal("the plan cache never chose its generic plan, so this tests nothing")
	}
	db.Exec(execute)
	pin := fmt.Sprintf("SELECT pgsketch.pin(%d, '%%s')", find(t, db, "winner").Queryid)
	for _, step := range []struct{ sql, join string }{
		{"SET plan_cache_mode = force_generic_plan", stockJoin},
		{"RESET plan_cache_mode", ourJoin},
		{"SET pgsketch.mode = observe", stockJoin},
		{"SET pgsketch.mode = off", stockJoin},
		{"RESET pgsketch.mode", ourJoin},
		{fmt.Sprintf(pin, "off"), stockJoin},
		{fmt.Sprintf(pin, "on"), ourJoin},
		{"ALTER TABLE visit DROP note, ADD more int", ourJoin},
	} {
		t.Log(step.sql)
		db.Exec(step.sql)
		db.Wait()
		wantJoin(t, db, execute, step.join)
	}
}

func TestACustomPlanBehavesAsTheGenericOne(t *testing.T) {
	t.Parallel()
	rows := strings.Replace(parameterized, "count(*) AS winner", "v.id", 1)
	db := newDB(t, `CREATE FUNCTION last_of(int, int) RETURNS int LANGUAGE plpgsql AS $$
		DECLARE c SCROLL CURSOR FOR `+rows+` ORDER BY 1; found int;
		BEGIN OPEN c; FETCH LAST FROM c INTO found; FETCH PRIOR FROM c INTO found; CLOSE c; RETURN found; END $$`, `
		CREATE FUNCTION sum_of(int, int) RETURNS int LANGUAGE plpgsql AS $$
		DECLARE one int; total int = 0;
		BEGIN
			FOR one IN `+rows+` LOOP
				total = total + one;
				-- The same statement runs, and is planned anew, while its own cursor is open.
				IF one = 3 THEN DISCARD PLANS; total = total + sum_of(4, 9); END IF;
			END LOOP;
			RETURN total;
		END $$`)
	reader := newRole(db, "reader")
	reader.Exec("SET pgsketch.guard = off; PREPARE s (int, int) AS " + parameterized + " AND 1 / (v.id - 4) < 2")
	db.Exec(`SET pgsketch.guard = off; PREPARE w (int, int) AS
		WITH changed AS (UPDATE page SET views = views + 1 WHERE id IN (` + strings.Replace(rows, "v.id", "p.id", 1) + `) RETURNING views)
		SELECT sum(views)::bigint FROM changed`)
	for run := range int64(8) {
		if got := db.Int("SELECT last_of(3, 2)"); got != 5963 {
			t.Errorf("the cursor gave %d", got)
		}
		if got := db.Int("SELECT sum_of(3, 2)"); got != 150*(3+5983)+150*(4+5984) {
			t.Errorf("the loop gave %d", got)
		}
		if got := db.Int("EXECUTE w (3, 2)"); got != 250*(run+1) {
			t.Errorf("the update gave %d", got)
		}
		wantError(t, reader, "EXECUTE s (4, 9)", "division by zero")
		if got := reader.Int("EXECUTE s (3, 2)"); got != 300 {
			t.Errorf("%d rows", got)
		}
	}
	db.Exec("REVOKE SELECT ON page FROM " + db.Name + "_reader")
	wantError(t, reader, "EXECUTE s (3, 2)", "permission denied")

	const held = "SELECT count(*) FROM pg_backend_memory_contexts WHERE name IN ('pgsketch query', 'pgsketch custom plan')"
	before := db.Int(held)
	repeat(db, 5, "DISCARD PLANS; EXECUTE w (3, 2); EXECUTE w (3, 2)")
	db.Exec("DEALLOCATE w")
	if after := db.Int(held); after != before-1 {
		t.Errorf("%d memory contexts, then %d", before, after)
	}
}

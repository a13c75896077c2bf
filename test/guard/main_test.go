// Package guard tests the ledger of statements, the gate and the guard.
//
// The plans here differ in work by 15 times or more, so that a busy machine cannot change a verdict.
package guard

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var settings = map[string]string{
	"pgsketch.timeout": "600s", "pgsketch.max_lag": "10min", "autovacuum": "off", "jit": "off",
	"max_wal_senders": "30", "max_replication_slots": "30",
}

func TestMain(m *testing.M) { testbed.Main(m, cluster.Options{Settings: settings}) }

// Stock expects one visit for a given city, region and country, and there are 300. Likewise for pages.
// The function is volatile so that no probe runs it.
const schema = `
	CREATE TABLE visit (id int PRIMARY KEY, city int, region int, country int, page_id int, note text);
	INSERT INTO visit SELECT i, i % 20, i % 20, i % 20, 1 + i * 7 % 5000, 'n' FROM generate_series(1, 6000) i;
	CREATE TABLE page (id int PRIMARY KEY, number int, views bigint, site int, host int, owner int);
	INSERT INTO page SELECT i, i, 0, i % 20, i % 20, i % 20 FROM generate_series(1, 5000) i;
	CREATE FUNCTION costly(id int) RETURNS boolean VOLATILE COST 1 LANGUAGE plpgsql AS $$
	BEGIN
		FOR i IN 1 .. coalesce(nullif(current_setting('test.work', true), ''), '400')::int LOOP id := id + 1; END LOOP;
		RETURN true;
	END $$;
	ANALYZE`

const (
	from = " FROM visit v, page p WHERE v.city = 3 AND v.region = 3 AND v.country = 3 AND "
	// Stock reads all pages for each visit.
	winner = "SELECT count(*) AS winner" + from + "p.number = v.page_id AND p.site = 2 AND p.host = 2 AND p.owner = 2"
	// We hash all pages, and so call the function 5,000 times instead of 300.
	loser = "SELECT count(*) AS loser" + from + "p.id = v.page_id AND costly(p.number)"
	// Both hash the two tables.
	unchanged = "SELECT count(*) AS unchanged FROM visit v, page p WHERE p.number = v.page_id AND costly(v.id)"
	quick     = "SELECT p.views AS quick FROM visit v, page p WHERE v.id IN (%d, 0) AND p.id = v.page_id"
)

func newSite(t *testing.T, c *cluster.Cluster, more ...string) (*testbed.DB, *testbed.Sidecar) {
	t.Helper()
	db := testbed.NewOn(t, c)
	db.Exec(strings.Join(append([]string{schema}, more...), ";"))
	db.Init()
	sidecar := db.Run()
	db.Wait()
	return db, sidecar
}

func newDB(t *testing.T, more ...string) *testbed.DB {
	t.Helper()
	db, _ := newSite(t, testbed.Cluster(t), more...)
	return db
}

func repeat(db *testbed.DB, times int, sql string) {
	for range times {
		db.Exec(sql)
	}
}

type statement struct {
	Queryid, Calls, StockCalls, PgsketchCalls, Requests, PlanChanges int64
	Query, Verdict, Reason                                           string
	SavedMs                                                          float64
}

// find returns the one statement whose text has a word.
func find(t *testing.T, db *testbed.DB, word string) statement {
	t.Helper()
	rows, _ := db.Conn.Query(t.Context(), `SELECT queryid, calls, stock_calls, pgsketch_calls, requests, plan_changes,
		query, verdict, coalesce(reason, '') AS reason, saved_ms FROM pgsketch.statements WHERE query LIKE '%' || $1 || '%'`, word)
	found, err := pgx.CollectExactlyOneRow(rows, pgx.RowToStructByName[statement])
	if err != nil {
		t.Fatalf("the statement with %q: %v", word, err)
	}
	return found
}

func wantVerdict(t *testing.T, db *testbed.DB, word, want string) statement {
	t.Helper()
	found := find(t, db, word)
	if found.Verdict != want {
		t.Fatalf("the verdict is not %s: %+v", want, found)
	}
	return found
}

var joinNode = regexp.MustCompile(`Nested Loop|Hash Join|Merge Join`)

// For the winner and the loser alike.
const ourJoin, stockJoin = "Hash Join", "Nested Loop"

func wantJoin(t *testing.T, db *testbed.DB, sql, want string) {
	t.Helper()
	if plan := strings.Join(db.Texts("EXPLAIN "+sql), "\n"); joinNode.FindString(plan) != want {
		t.Fatalf("want a %s:\n%s", want, plan)
	}
}

func wantError(t *testing.T, db *testbed.DB, sql, want string) {
	t.Helper()
	if err := db.Error(sql); !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("%s: got %v, want an error with %q", sql, err, want)
	}
}

func newRole(db *testbed.DB, name string) *testbed.DB {
	role := db.Name + "_" + name
	db.Exec("CREATE ROLE " + role + " LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO " + role)
	return db.As(role)
}

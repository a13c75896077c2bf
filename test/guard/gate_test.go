package guard

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestAShortStatementStopsAsking(t *testing.T) {
	t.Parallel()
	db := newDB(t, "CREATE INDEX ON visit (page_id)")
	for word, query := range map[string]string{
		"quick":   quick,
		"grouped": "SELECT city, count(*) AS grouped FROM visit WHERE page_id = %d GROUP BY city",
	} {
		for i := range 500 {
			db.Exec(fmt.Sprintf(query, 1+i))
		}
		if found := wantVerdict(t, db, word, "short"); found.Calls != 500 || found.Requests == 0 || found.Requests > 50 {
			t.Errorf("%+v", found)
		}
	}
}

func TestAStatementWithNothingToAskHasNoEntry(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	db.Exec(`SELECT * FROM page WHERE id = 1; UPDATE page SET views = 1 WHERE id = 1; INSERT INTO page VALUES (-1), (-2);
		SELECT count(*) FROM pg_class c JOIN pg_attribute ON attrelid = c.oid`)
	if texts := db.Texts("SELECT query FROM pgsketch.statements"); len(texts) > 0 {
		t.Error(texts)
	}
}

func TestAShortPreparedStatementStaysGeneric(t *testing.T) {
	t.Parallel()
	db := newDB(t)
	db.Exec("PREPARE s (int) AS " + strings.Replace(quick, "%d", "$1", 1))
	for i := range 100 {
		db.Exec(fmt.Sprintf("EXECUTE s (%d)", 1+i))
	}
	if custom := db.Int("SELECT custom_plans FROM pg_prepared_statements WHERE name = 's'"); custom != 5 {
		t.Errorf("%d custom plans", custom)
	}
	if found := wantVerdict(t, db, "quick", "short"); found.Requests > 6 {
		t.Errorf("%+v", found)
	}
}

// One seller has many offers and nearly no bids, so stock's walk down the newest bids never ends early.
const market = `
	CREATE TABLE offer (id int PRIMARY KEY, seller int);
	INSERT INTO offer SELECT i, CASE WHEN i > 29000 THEN 0 ELSE 1 + i % 10 END FROM generate_series(1, 30000) i;
	CREATE INDEX ON offer (seller);
	CREATE TABLE bid (id int PRIMARY KEY, offer_id int REFERENCES offer);
	INSERT INTO bid SELECT i, CASE WHEN i <= 3 THEN 29000 + i ELSE 1 + i::bigint * 7919 % 29000 END FROM generate_series(1, 100000) i;
	CREATE INDEX ON bid (offer_id);
	ANALYZE`

func TestASlowConstantShowsItselfInOneRun(t *testing.T) {
	t.Parallel()
	db := newDB(t, market)
	// The second constant is new at each run, as a timestamp would be.
	const newest = "SELECT b.id AS newest FROM bid b JOIN offer o ON o.id = b.offer_id WHERE seller = %v AND b.id <> %v ORDER BY b.id DESC LIMIT 5"
	db.Exec("PREPARE s (int, int) AS " + fmt.Sprintf(newest, "$1", "$2"))
	// A slow run must take four times as long as a request, so on a busy host the first requests must not be cold.
	for seller := range 10 {
		db.Estimate(fmt.Sprintf(newest, 1+seller, -1))
	}
	for _, format := range []string{newest, "EXECUTE s (%v, %v)"} {
		db.Exec("SELECT pgsketch.reset_statements()")
		run := 0
		slowRunsOfOurs := func(rounds int) (ours int64) {
			for range rounds {
				for i := range 30 {
					run++
					db.Exec(fmt.Sprintf(format, 1+i%10, -run))
				}
				before := find(t, db, "newest")
				db.Exec(fmt.Sprintf(format, 0, -run-1_000_000))
				ours += 1 - (find(t, db, "newest").StockCalls - before.StockCalls)
			}
			return ours
		}
		slowRunsOfOurs(12)
		before := find(t, db, "newest")
		if ours := slowRunsOfOurs(10); ours < 9 {
			t.Errorf("%s: the slow constant got our plan %d times in 10: %+v", format, ours, find(t, db, "newest"))
		}
		if after := wantVerdict(t, db, "newest", "faster"); after.Calls != before.Calls+310 {
			t.Errorf("%+v, then %+v", before, after)
		}
	}
}

func TestAFrozenSidecarFailsNoStatement(t *testing.T) {
	t.Parallel()
	db, sidecar := newSite(t, testbed.Cluster(t), `CREATE FUNCTION many() RETURNS void LANGUAGE plpgsql AS $$
		BEGIN
			FOR i IN 1 .. 30 LOOP EXECUTE format('SELECT %s FROM visit v, page p WHERE v.id < 3 AND p.id = v.page_id', repeat('1,', i) || 1); END LOOP;
		END $$`)
	sidecar.Signal(syscall.SIGSTOP)
	for _, sql := range []string{fmt.Sprintf(quick, 1), "SELECT many()"} {
		for _, guard := range []string{"on", "off"} {
			session := db.Session()
			session.Exec("SET statement_timeout = '2s'; SET pgsketch.guard = " + guard)
			repeat(session, 10, sql)
		}
	}
	if found := find(t, db, "quick"); !strings.Contains(found.Reason, "in time") {
		t.Errorf("%+v", found)
	}

	// A client that cancels by itself is spared a second wait too.
	session := db.Session()
	result := make(chan error)
	pid := session.Conn.PgConn().PID()
	go func() { result <- session.Error("EXPLAIN " + winner) }()
	testbed.Eventually(t, "it waits", func() bool {
		return db.Bool("SELECT wait_event_type IS NOT DISTINCT FROM 'Extension' FROM pg_stat_activity WHERE pid = $1", pid)
	})
	db.Exec("SELECT pg_cancel_backend($1)", pid)
	if err := <-result; !strings.Contains(fmt.Sprint(err), "canceling statement") {
		t.Fatal(err)
	}
	wantJoin(t, session, winner, stockJoin)

	sidecar.Signal(syscall.SIGCONT)
	testbed.Eventually(t, "it asks again", func() bool { return strings.Contains(strings.Join(session.Texts("EXPLAIN "+winner), ""), ourJoin) })
}

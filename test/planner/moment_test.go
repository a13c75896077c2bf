package planner

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// These tests plan with a count that is right for the sidecar's rows, and run the plan on other rows.

// In queues one row in 20 is open, and no index leads from one table to the other.
const (
	queues = `
		CREATE TABLE pick (id int PRIMARY KEY, open bool NOT NULL, crate int NOT NULL);
		INSERT INTO pick SELECT i, i % 20 = 0, i FROM generate_series(1, 20000) i;
		CREATE INDEX ON pick (open);
		CREATE TABLE pack (LIKE pick INCLUDING ALL);
		INSERT INTO pack TABLE pick;
		ANALYZE pick, pack;`
	openCrates = "SELECT count(*) FROM pick i JOIN pack a USING (crate) WHERE i.open AND a.open"
)

func setOpen(db *testbed.DB, condition string) {
	db.Exec(fmt.Sprintf("UPDATE pick SET open = NOT open WHERE open <> (%s); UPDATE pack SET open = NOT open WHERE open <> (%[1]s)", condition))
}

// prepareBoth caches stock's plan in a session of its own, and ours in db.
func prepareBoth(db *testbed.DB, query string) (stock *testbed.DB) {
	stock = db.Session()
	stock.Exec("SET pgsketch.mode = off")
	for _, session := range []*testbed.DB{db, stock} {
		session.Exec("DEALLOCATE ALL; PREPARE cached AS " + query + "; EXECUTE cached")
	}
	return stock
}

func TestCachedPlanOutlivesItsCount(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(queues + `CREATE TABLE label (id int PRIMARY KEY, crate int NOT NULL);
		INSERT INTO label SELECT i, i FROM generate_series(1, 20000) i; ANALYZE label`)
	follow(db)
	change := func(sql string) {
		db.Exec(sql)
		db.Wait()
	}

	for _, few := range []string{"false", "id = 20", "id <= 60 AND id % 20 = 0"} {
		setOpen(db, few)
		db.Wait()
		stock := prepareBoth(db, openCrates)
		setOpen(db, "id % 20 = 0")
		db.Wait()
		wantWork(t, db, "EXECUTE cached", workOf(t, stock, "EXECUTE cached"))
	}

	t.Log("a plan that is used once has the count of its moment")
	setOpen(db, "id <= 3")
	db.Wait()
	db.Exec("PREPARE custom (int) AS SELECT 1 FROM pick i JOIN pack a USING (crate) WHERE i.open AND a.open AND a.id > $1")
	wantRows(t, db, "EXECUTE custom (0)", 3)

	t.Log("a join is empty though its scans are not")
	setOpen(db, "id % 20 = 0")
	change("UPDATE label SET crate = -crate WHERE id % 20 = 0")
	stock := prepareBoth(db, `SELECT count(*) FROM pick i JOIN label l USING (crate)
		WHERE i.open AND NOT EXISTS (SELECT FROM pack a WHERE a.open AND a.crate = l.id + 1)`)
	change("UPDATE label SET crate = -crate WHERE crate < 0")
	wantWork(t, db, "EXECUTE cached", workOf(t, stock, "EXECUTE cached"))

	t.Log("a queue is full for a moment")
	setOpen(db, "id <= 3")
	db.Exec("VACUUM ANALYZE pick")
	change("UPDATE pick SET open = true")
	stock = prepareBoth(db, "SELECT sum(a.crate), sum(l.crate) FROM pick i JOIN pack a USING (id) JOIN label l USING (id) WHERE i.open")
	change("UPDATE pick SET open = false WHERE id > 3")
	// Open transactions of other tests can put off the new plan.
	testbed.Eventually(t, "the plan is made again", func() bool {
		db.Exec("SELECT pg_current_xact_id()")
		return !strings.Contains(planOf(db, "EXECUTE cached"), "rows=20000")
	})
	wantWork(t, db, "EXECUTE cached", workOf(t, stock, "EXECUTE cached"))
}

func TestPlanOfAFunctionIsKnownToBeCached(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(queues + `CREATE FUNCTION open_crates() RETURNS bigint LANGUAGE plpgsql AS 'BEGIN RETURN (` + openCrates + `); END'`)
	follow(db)
	setOpen(db, "false")
	db.Wait()
	db.Exec("SELECT open_crates()")
	setOpen(db, "id % 20 = 0")

	db.Exec("BEGIN")
	const scans = "SELECT sum(seq_scan + idx_scan)::int8 FROM pg_stat_xact_user_tables"
	before := db.Int(scans)
	if crates, scanned := db.Int("SELECT open_crates()"), db.Int(scans)-before; crates != 1000 || scanned > 10 {
		t.Errorf("%d crates took %d scans", crates, scanned)
	}
}

func TestOldSnapshot(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(queues + skewed)
	sidecar := follow(db)
	report := db.Session()
	const begin = "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1"

	report.Exec(begin)
	exported := report.Text("SELECT pg_export_snapshot()")
	setOpen(db, "false")
	db.Wait()
	importer := db.Session()
	importer.Exec("BEGIN ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT '" + exported + "'")
	for _, session := range []*testbed.DB{report, importer} {
		wantReason(t, session, openCrates, "snapshot is older")
		wantWork(t, session, openCrates, stockWorkOf(t, session, openCrates))
		wantSource(t, session, skewedJoin, "exact")
	}
	importer.Exec("COMMIT")

	t.Log("one row can be a heavy key")
	db.Exec("UPDATE shop SET big = false WHERE id = 1")
	db.Wait()
	wantSource(t, report, skewedJoin, "recent")
	wantHonest(t, report, skewedJoin)
	wantHonest(t, report, skewedJoin+" AND s.secret = 1")

	t.Log("a transaction that was open when the snapshot was taken")
	db.Exec("BEGIN")
	setOpen(db, "id % 20 = 0")
	report.Exec("COMMIT; " + begin)
	db.Exec("COMMIT")
	db.Wait()
	wantReason(t, report, openCrates, "snapshot is older")
	report.Exec("COMMIT; " + begin)
	wantSource(t, report, openCrates, "exact")

	t.Log("a new sidecar does not know what changed before it")
	setOpen(db, "false")
	db.Wait()
	sidecar.Stop()
	db.Run()
	db.Wait()
	wantReason(t, report, openCrates, "snapshot is older")
}

func TestFiguresThatAreNotExact(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed + `CREATE TYPE size AS ENUM ('small', 'large');
		CREATE DOMAIN shop_size AS size;
		ALTER TABLE shop ADD size size DEFAULT 'small', ADD declared shop_size DEFAULT 'small', ADD code int GENERATED ALWAYS AS (secret % 7) STORED;
		UPDATE shop SET size = 'large', declared = 'large' WHERE big;
		ANALYZE shop`)
	follow(db)
	const sales = "SELECT 1 FROM shop s JOIN sale x ON x.shop_id = s.id WHERE "

	for _, write := range []string{
		"UPDATE shop SET secret = -1 WHERE id <= 100", "UPDATE shop SET secret = -1, big = false WHERE id = 1",
		"DELETE FROM shop WHERE id = 2", "INSERT INTO sale VALUES (0, 1, 0)",
	} {
		db.Exec("BEGIN; " + write)
		wantHonest(t, db, sales+"s.secret = -1")
		wantHonest(t, db, sales+"s.big")
		db.Exec("ROLLBACK")
	}
	wantSource(t, db, skewedJoin, "exact")

	// ANALYZE saw no NULL and no negative code, so PostgreSQL expects these filters to pass every row.
	db.Exec("UPDATE shop SET secret = CASE id WHEN 1 THEN NULL ELSE -1 END WHERE id <= 2")
	db.Wait()
	for _, filter := range []string{"s.code IS NOT NULL", "s.code >= 0", "s.code = -1", "s.code >= 0 OR s.id = 9"} {
		wantHonest(t, db, sales+filter)
	}

	const swap = "ALTER TYPE size RENAME VALUE 'large' TO 'x'; ALTER TYPE size RENAME VALUE 'small' TO 'large'; ALTER TYPE size RENAME VALUE 'x' TO 'small'"
	db.Exec("BEGIN; " + swap)
	for _, filter := range []string{"s.size = 'small'", "s.declared::size > 'small'"} {
		wantHonest(t, db, sales+filter)
	}
	wantReason(t, db, sales+"s.size = 'large'", "enum")
	db.Exec("COMMIT")
	wantHonest(t, db, sales+"s.size = 'small'")
	db.Wait()
	wantRows(t, db, sales+"s.size = 'small'", skewedRows)
}

func wantSource(t *testing.T, db *testbed.DB, query, source string) {
	t.Helper()
	if got := top(t, db, query); got.Source != source {
		t.Errorf("%s\ngot %v, want the source %s", query, got, source)
	}
}

// wantHonest checks that each exact figure is the true count, and that each recent one has it in its interval.
func wantHonest(t *testing.T, db *testbed.DB, query string) {
	t.Helper()
	for _, wrong := range db.Texts(`SELECT e::text FROM pgsketch.explain($1, true) e
		WHERE source IN ('exact', 'recent') AND true_rows NOT BETWEEN low AND high`, query) {
		t.Errorf("%s\nthe true count is outside the interval: %s", query, wrong)
	}
}

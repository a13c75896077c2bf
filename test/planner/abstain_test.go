package planner

import (
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestReasons(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed + `CREATE TABLE keyless (id int);
		CREATE TABLE part (id int PRIMARY KEY, shop_id int) PARTITION BY HASH (id);
		CREATE TABLE part_0 PARTITION OF part FOR VALUES WITH (MODULUS 2, REMAINDER 0);
		CREATE TABLE part_1 PARTITION OF part FOR VALUES WITH (MODULUS 2, REMAINDER 1)`)
	follow(db)

	for query, reason := range map[string]string{
		"SELECT 1 FROM sale WHERE amount = 1":                                                        "single table",
		"SELECT 1 FROM keyless a JOIN keyless b USING (id)":                                          "not followed",
		"SELECT 1 FROM sale x JOIN shop s ON s.id = x.shop_id WHERE x.id = 1":                        "unique keys",
		"SELECT 1 FROM sale x LEFT JOIN shop s ON s.id = x.shop_id WHERE x.id = 1 AND s.big IS NULL": "unique keys",
		"SELECT 1 FROM part p JOIN shop s ON s.id = p.shop_id WHERE p.id = 1":                        "unique keys",
		"SELECT 1 FROM sale x JOIN shop s USING (id) WHERE id = 1":                                   "unique keys",
		"SELECT 1 FROM sale TABLESAMPLE SYSTEM (10) JOIN generate_series(1, 9) id USING (id)":        "TABLESAMPLE",
	} {
		wantReason(t, db, query, reason)
		wantStockPlan(t, db, query)
	}
	wantReason(t, db, "SELECT 1 FROM shop JOIN generate_series(1, $1) id USING (id)", "id: it is not a table")

	db.Exec("SET pgsketch.mode = off")
	wantReason(t, db, skewedJoin, "pgsketch.mode is off")
}

func TestOwnWrites(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed)
	follow(db)
	const bulk = "INSERT INTO sale SELECT i, 1, 0 FROM generate_series(20001, 25000) i"

	db.Exec("BEGIN; INSERT INTO sale VALUES (20000, 1, 0)")
	wantRows(t, db, skewedJoin, skewedRows)
	db.Exec("SAVEPOINT bulk; " + bulk)
	wantReason(t, db, skewedJoin, "x: this transaction has uncommitted writes")
	db.Exec("ROLLBACK TO bulk")
	wantRows(t, db, skewedJoin, skewedRows)

	// A small share of the table can still be all that a filter selects.
	db.Exec("INSERT INTO sale SELECT i, 1, -1 FROM generate_series(20001, 20500) i")
	wantReason(t, db, skewedJoin+" AND x.amount = -1", "uncommitted writes")
	db.Exec("TRUNCATE shop")
	wantReason(t, db, skewedJoin, "s: ")
	db.Exec("ROLLBACK")

	// The writes of an earlier transaction do not count.
	db.Exec(bulk)
	db.Wait()
	db.Exec("BEGIN; INSERT INTO shop VALUES (0)")
	wantRows(t, db, skewedJoin, skewedRows+5000)
}

func TestOwnCommitThatHasNotBeenApplied(t *testing.T) {
	t.Parallel()
	// On a busy server, the sender could be stopped while it holds a lock.
	db := testbed.NewOn(t, testbed.StartCluster(t, cluster.Options{Settings: patient}))
	db.Exec(skewed)
	follow(db)
	sender := int(db.Int("SELECT active_pid FROM pg_replication_slots WHERE database = current_database() AND NOT temporary"))
	testbed.Must(t, syscall.Kill(sender, syscall.SIGSTOP))
	thaw := sync.OnceFunc(func() { testbed.Must(t, syscall.Kill(sender, syscall.SIGCONT)) })
	defer thaw()

	db.Exec("INSERT INTO sale SELECT i, 1, 0 FROM generate_series(20001, 20200) i")
	wantRows(t, db, skewedJoin, skewedRows)
	db.Exec("BEGIN; SAVEPOINT bulk; INSERT INTO sale SELECT i, 1, 0 FROM generate_series(20201, 25000) i; COMMIT")
	wantReason(t, db, skewedJoin, "x: this session has just written")
	thaw()
	db.Wait()
	wantRows(t, db, skewedJoin, skewedRows+5000)
}

func TestSidecarThatDoesNotAnswer(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed)
	sidecar := follow(db)
	wantRows(t, db, skewedJoin, skewedRows)

	sidecar.Signal(syscall.SIGSTOP)
	db.Exec("SET pgsketch.timeout = '100ms'")
	subplans := explain(t, db, skewedJoin+" UNION "+skewedJoin, false)
	first, last := subplans[0].Reason, subplans[len(subplans)-1].Reason
	if first == "" || last == "" || first == last || !strings.Contains(first, "time") {
		t.Errorf("only the first of two joins should wait: %v", subplans)
	}
	wantStockPlan(t, db, skewedJoin)

	sidecar.Signal(syscall.SIGCONT)
	db.Exec("RESET pgsketch.timeout")
	testbed.Eventually(t, "estimates return", func() bool { return db.Estimate(skewedJoin) == skewedRows })
}

func TestPreparedStatements(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed)
	follow(db)
	db.Exec("PREPARE few (int) AS " + skewedJoin + " AND x.id <= $1")
	db.Exec("PREPARE listed (int[]) AS " + skewedJoin + " AND s.id = ANY ($1)")

	db.Exec("SET plan_cache_mode = force_custom_plan")
	wantRows(t, db, "EXECUTE few (90)", 90)
	wantRows(t, db, "EXECUTE listed ('{1,2,700}')", 2*skewedRows/5)

	// PostgreSQL expects an unknown bound to let a third through.
	db.Exec("SET plan_cache_mode = force_generic_plan")
	wantRows(t, db, "EXECUTE few (90)", skewedRows/3)
	if got := top(t, db, skewedJoin+" AND x.id <= $1"); got.Rows != skewedRows/3 || got.Source != "scaled" {
		t.Errorf("with a parameter: %v", got)
	}
}

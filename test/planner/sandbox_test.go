package planner

import (
	"context"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// withFunction follows the skewed schema, which has a stable function f of that body.
func withFunction(t *testing.T, body string) (db *testbed.DB, query string) {
	t.Helper()
	db = testbed.New(t)
	db.Exec(skewed + "CREATE TABLE other (id int PRIMARY KEY); CREATE SEQUENCE calls;" +
		"CREATE FUNCTION f(n int) RETURNS int STABLE LANGUAGE plpgsql AS $$ BEGIN " + body + "; RETURN n; END $$")
	follow(db)
	return db, "SELECT 1 FROM shop s JOIN sale x ON x.shop_id = s.id WHERE f(s.secret) <= 5"
}

// wantFailure checks why the scan of s was not probed.
func wantFailure(t *testing.T, db *testbed.DB, query, reason string) {
	t.Helper()
	if got := db.Text("SELECT coalesce(reason, source) FROM pgsketch.explain($1) WHERE relations = 's'", query); !strings.Contains(got, reason) {
		t.Errorf("%s\ngot %q, want %q", query, got, reason)
	}
}

func TestProbeSwallowsErrors(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed)
	follow(db)

	// The plan reaches the shop of one sale, and so never the one that divides by zero.
	const query = "SELECT 1 FROM sale x JOIN shop s ON s.id = x.shop_id WHERE x.id BETWEEN 1 AND 2 AND 1 / (s.secret - 900) = 0"
	db.Exec("BEGIN; INSERT INTO sale VALUES (0, 1, 0); SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off")
	wantFailure(t, db, query, "raised an error")
	if rows := count(db, query); rows != 2 {
		t.Errorf("%.0f rows", rows)
	}
	db.Exec("INSERT INTO sale VALUES (-1, 1, 0); COMMIT")
	if rows := count(db, "SELECT FROM sale WHERE id <= 0"); rows != 2 {
		t.Errorf("the transaction has kept %.0f of its 2 rows", rows)
	}
}

func TestProbeIsSilent(t *testing.T) {
	t.Parallel()
	db, query := withFunction(t, `RAISE INFO 'from f'; RAISE NOTICE 'from f'; RAISE WARNING 'from f'; RAISE LOG 'from f';
		PERFORM set_config('work_mem', '7MB', false), pg_notify('from_f', '')`)
	config, err := pgx.ParseConfig(db.DSN)
	testbed.Must(t, err)
	heard := 0
	config.OnNotice = func(*pgconn.PgConn, *pgconn.Notice) { heard++ }
	config.OnNotification = func(*pgconn.PgConn, *pgconn.Notification) { heard++ }
	db.Conn.Close(t.Context())
	db.Conn, err = pgx.ConnectConfig(t.Context(), config)
	testbed.Must(t, err)

	db.Exec("LISTEN from_f")
	wantRows(t, db, query, skewedRows)
	if logged := strings.Contains(db.Cluster.Log(), ":  from f"); heard > 0 || logged || db.Text("SHOW work_mem") == "7MB" {
		t.Errorf("%d messages; logged: %t; work_mem: %s", heard, logged, db.Text("SHOW work_mem"))
	}
	db.Exec("DO 'BEGIN RAISE NOTICE ''afterwards''; END'")
	if heard != 1 {
		t.Error("the session has stayed silent")
	}
}

func TestProbeWritesNothing(t *testing.T) {
	t.Parallel()
	db, query := withFunction(t, "PERFORM nextval('calls')")
	wantFailure(t, db, query, "raised an error")
	if db.Bool("SELECT is_called FROM calls") {
		t.Error("a function that is wrongly declared stable has advanced a sequence")
	}
}

func TestProbeWaitsForNoLock(t *testing.T) {
	t.Parallel()
	db, query := withFunction(t, "PERFORM FROM other")
	holder := db.Session()
	holder.Exec("BEGIN; LOCK other")
	wantFailure(t, db, query, "waited for a lock")
	holder.Exec("ROLLBACK")

	db.Exec("BEGIN")
	wantRows(t, db, query, skewedRows)
	holder.Exec("BEGIN; LOCK other NOWAIT; ROLLBACK")
}

func TestProbeEndsInTimeButLetsACancelThrough(t *testing.T) {
	t.Parallel()
	db, query := withFunction(t, `BEGIN PERFORM pg_sleep(600);
		EXCEPTION WHEN query_canceled THEN IF n > 1 OR current_setting('application_name') = 'plain' THEN RAISE; END IF; n := 99; END`)
	wantFailure(t, db, query, "took longer")
	db.Exec("SET application_name = plain")
	wantFailure(t, db, query, "took longer")

	t.Log("it uses a small part of statement_timeout")
	db.Exec("SET statement_timeout = '3s'; EXPLAIN " + query + "; RESET statement_timeout")

	for _, name := range []string{"plain", "catching"} {
		db.Exec("SET application_name = " + name)
		// The signal must come during the probe, which on a busy machine can end first.
		testbed.Eventually(t, "a cancel ends the statement", func() bool { return isCancelledInProbe(t, db, "EXPLAIN "+query) })
	}
	wantRows(t, db, skewedJoin, skewedRows)
}

func isCancelledInProbe(t *testing.T, db *testbed.DB, statement string) bool {
	t.Helper()
	watcher, pid := db.Session(), db.Conn.PgConn().PID()
	ended := make(chan error, 1)
	go func() {
		_, err := db.Conn.Exec(context.Background(), statement)
		ended <- err
	}()
	for len(ended) == 0 && !watcher.Bool("SELECT count(pg_cancel_backend(pid)) > 0 FROM pg_stat_activity WHERE pid = $1 AND wait_event = 'PgSleep'", pid) {
	}
	err := <-ended
	return err != nil && strings.Contains(err.Error(), "due to user request")
}

func TestProbeTakesNoPredicateLock(t *testing.T) {
	t.Parallel()
	db, query := withFunction(t, "PERFORM FROM other")
	db.Exec("BEGIN ISOLATION LEVEL SERIALIZABLE")
	wantReason(t, db, query, "SERIALIZABLE")
	if locks := db.Int("SELECT count(*) FROM pg_locks WHERE mode = 'SIReadLock' AND pid = pg_backend_pid()"); locks != 0 {
		t.Errorf("%d predicate locks", locks)
	}
	db.Exec("COMMIT; BEGIN ISOLATION LEVEL REPEATABLE READ")
	wantRows(t, db, query, skewedRows)
}

func TestStandbyAsksButDoesNotProbe(t *testing.T) {
	t.Parallel()
	primary := testbed.StartCluster(t, cluster.Options{Settings: patient})
	db := testbed.NewOn(t, primary)
	db.Exec(skewed)
	follow(db)
	standby := testbed.Open(t, testbed.StartCluster(t, cluster.Options{Primary: primary, Settings: patient}), db.Name)
	testbed.Eventually(t, "the standby has our figures", func() bool { return standby.Estimate(skewedJoin) == skewedRows })
	wantFailure(t, standby, probedJoin, "standby")
	if rows := count(standby, probedJoin); rows != skewedRows {
		t.Errorf("%.0f rows", rows)
	}
}

func TestProbesBesideParallelWorkers(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed + `CREATE FUNCTION sales(int) RETURNS bigint STABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
		DECLARE n bigint; BEGIN EXECUTE 'SELECT count(*) FROM (` + probedJoin + `) j' INTO n; RETURN n; END $$`)
	follow(db)
	db.Exec("SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0")
	const query = "SELECT sum(sales(id))::int8 FROM sale WHERE abs(id) % 2000 = 0"
	if plan := planOf(db, query); !strings.Contains(plan, "Gather") || db.Int(query) != 5*skewedRows {
		t.Errorf("%d from\n%s", db.Int(query), plan)
	}
}

func TestProbesAreNotCountedAsStatements(t *testing.T) {
	t.Parallel()
	db := testbed.NewOn(t, testbed.StartCluster(t, cluster.Options{Settings: map[string]string{
		"shared_preload_libraries": "pg_stat_statements,pgsketch", "pg_stat_statements.track": "all",
		"pgsketch.timeout": "60s", "pgsketch.guard": "off",
	}}))
	db.Exec(skewed + "CREATE EXTENSION pg_stat_statements")
	follow(db)
	wantRows(t, db, probedJoin, skewedRows)
	if seen := db.Texts("SELECT query FROM pg_stat_statements WHERE query ~ 'public[.]shop r1'"); len(seen) > 0 {
		t.Error(seen)
	}
}

package cli

import (
	"context"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// subscribe makes a logical replica of all tables in another database of the same server.
func subscribe(t *testing.T, db *testbed.DB, schema string) *testbed.DB {
	t.Helper()
	replica := testbed.NewOn(t, db.Cluster)
	replica.Exec(schema)
	db.Exec("CREATE PUBLICATION everything FOR ALL TABLES WITH (publish_via_partition_root)")
	db.Exec("SELECT pg_create_logical_replication_slot($1, 'pgoutput')", replica.Name)
	replica.Exec(fmt.Sprintf("CREATE SUBSCRIPTION %s CONNECTION $$%s$$ PUBLICATION everything WITH (create_slot = false)", replica.Name, db.DSN))
	t.Cleanup(func() { _, _ = replica.Conn.Exec(context.Background(), "ALTER SUBSCRIPTION "+replica.Name+" DISABLE") })
	return replica
}

func awaitSameRows(t *testing.T, db, replica *testbed.DB, tables ...string) {
	t.Helper()
	for _, table := range tables {
		query := "SELECT concat(count(*), ' ', sum(hashtext(to_jsonb(t)::text))) FROM " + table + " t"
		want := db.Text(query)
		testbed.Eventually(t, table+" is replicated", func() bool { return replica.Text(query) == want })
	}
}

const shopSchema = "CREATE TABLE accounts (id int PRIMARY KEY, plan text); CREATE TABLE orders (id int PRIMARY KEY, account_id int)"

func TestSubscriberOfAllTablesKeepsRunning(t *testing.T) {
	db := newShop(t)
	replica := subscribe(t, db, shopSchema)
	expect(t, db.Try("check"), success, "publication everything has all tables, and none of pgsketch's own")
	db.Init("--tables", "accounts,orders", "--join", "orders.id=accounts.id", "--replica-identity-full")
	db.Run()
	db.Wait()
	db.Exec("SELECT pgsketch.track($1)", shopJoin)
	db.Exec("UPDATE accounts SET plan = 'gold' WHERE id = 2")
	expectRows(t, db, "SELECT tablename::text FROM pg_publication_tables WHERE pubname = 'everything' ORDER BY 1", "accounts", "orders")
	awaitSameRows(t, db, replica, "accounts", "orders")
	replica.Exec("ALTER SUBSCRIPTION " + replica.Name + " REFRESH PUBLICATION")

	db.Exec("SELECT pg_create_logical_replication_slot($1, 'test_decoding', true)", db.Name+"_raw")
	expect(t, db.Try("check"), success, "these slots use no publication", db.Name+"_raw")

	db.CLI("drop", "--yes")
	db.Exec("DELETE FROM orders WHERE id = 1")
	awaitSameRows(t, db, replica, "orders")
	if errors := replica.Int("SELECT apply_error_count FROM pg_stat_subscription_stats WHERE subname = $1", replica.Name); errors > 0 {
		t.Errorf("the subscriber failed %d times", errors)
	}
}

func TestStandbyWithoutTheLibraryStaysOpen(t *testing.T) {
	t.Parallel()
	unloaded := map[string]string{"shared_preload_libraries": ""}
	primary := testbed.StartCluster(t, cluster.Options{Settings: unloaded})
	db := testbed.NewOn(t, primary)
	loadShop(db)
	standby := testbed.Open(t, testbed.StartCluster(t, cluster.Options{Primary: primary, NoExtension: true, Settings: unloaded}), db.Name)

	result := db.Try("check")
	expect(t, result, no, "new sessions do not load the library")
	psql(t, db, printedSQL(result.Stdout))
	testbed.Eventually(t, "new sessions load the library", func() bool { return db.Try("check").Code == success })
	db.Init()
	db.Exec("DELETE FROM orders WHERE id = 1")
	awaitSameRows(t, db, standby, "orders")
	standby.Reconnect()
	standby.Exec(shopJoin)

	db.Exec("ALTER DATABASE " + db.Name + " SET session_preload_libraries = auto_explain, pgsketch")
	result = db.Try("check")
	expect(t, result, success, "which standbys inherit")
	psql(t, db, printedSQL(result.Stdout))
	expectRows(t, db, "SELECT unnest(setconfig) FROM pg_db_role_setting", "session_preload_libraries=auto_explain")

	// The set-up is in logged tables, whatever keeps them out of publications.
	primary.Crash()
	testbed.Must(t, primary.Resume(t.Context()))
	db.Reconnect()
	for _, server := range []*testbed.DB{db, standby} {
		expectRows(t, server, "SELECT value FROM pgsketch.config WHERE key = 'all_tables'", "true")
	}
}

// The sidecar learns of the setting from a backend that the test holds still, so it goes on streaming.
func TestSidecarNeverReleasesASynchronousCommit(t *testing.T) {
	t.Parallel()
	db := testbed.NewOn(t, testbed.StartCluster(t, cluster.Options{}))
	loadShop(db)
	db.Init()
	db.Run()
	db.Wait()
	const sender = " FROM pg_stat_replication r JOIN pg_replication_slots s ON s.active_pid = r.pid"
	testbed.Eventually(t, "the sidecar has acknowledged something", func() bool {
		return db.Bool("SELECT count(*) > 0" + sender + " WHERE confirmed_flush_lsn > restart_lsn AND reply_time IS NOT NULL")
	})
	for _, pid := range testbed.Column[int](db, "SELECT pid FROM pg_stat_activity WHERE application_name = 'pgsketch' AND backend_type = 'client backend'") {
		testbed.Must(t, syscall.Kill(pid, syscall.SIGSTOP))
		defer func() { _ = syscall.Kill(pid, syscall.SIGCONT) }()
	}
	db.Exec("ALTER SYSTEM SET synchronous_standby_names = '*'")
	db.Exec("SELECT pg_reload_conf()")
	testbed.Eventually(t, "the sender has the setting", func() bool { return db.Bool("SELECT sync_priority > 0 OR flush_lsn IS NULL" + sender) })
	time.Sleep(200 * time.Millisecond)

	const waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
	modes := strings.Fields("remote_write on remote_apply")
	done := make(chan error, len(modes))
	for i, mode := range modes {
		session := db.Session()
		session.Exec("SET synchronous_commit = " + mode)
		go func() { done <- session.Error("DELETE FROM orders WHERE id = $1", i+1) }()
	}
	testbed.Eventually(t, "the commits wait", func() bool { return int(db.Int(waiting))+len(done) == len(modes) })
	end := db.Text("SELECT pg_current_wal_flush_lsn()::text")
	testbed.Eventually(t, "the sidecar has received them", func() bool { return db.Bool("SELECT write_lsn >= $1::text::pg_lsn"+sender, end) })
	if n := int(db.Int(waiting)); n != len(modes) {
		t.Errorf("%d of %d commits still wait for a standby", n, len(modes))
	}
	db.Exec("ALTER SYSTEM RESET synchronous_standby_names")
	db.Exec("SELECT pg_reload_conf()")
	for range modes {
		testbed.Must(t, <-done)
	}
}

package faults

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestIdleDatabaseRetainsNoWAL(t *testing.T) {
	t.Parallel()
	r, other := start(t, testbed.New(t), shop), testbed.New(t)
	checkpoint := filepath.Join(r.sidecar.StateDir, "checkpoint")
	before, err := os.Stat(checkpoint)
	testbed.Must(t, err)
	began := r.Text("SELECT pg_current_wal_lsn()::text")
	other.Exec("CREATE TABLE busy AS SELECT generate_series(1, 20000)")
	testbed.Eventually(t, "the slot lets go of the WAL", func() bool {
		other.Exec("CHECKPOINT") // the slot restarts from records such as this one writes
		r.awaitAcknowledgement()
		return r.Bool("SELECT restart_lsn > $1::text::pg_lsn"+ourSlot, began)
	})
	testbed.Eventually(t, "there is no lag", func() bool { return r.Bool("SELECT lag = '0' FROM pgsketch.sidecar()") })
	if after, err := os.Stat(checkpoint); err != nil || !after.ModTime().Equal(before.ModTime()) {
		t.Errorf("the whole state was written again (%v)", err)
	}
	r.expectNoRescan(func() {
		r.sidecar.Kill()
		r.sidecar.Start()
	})
}

func TestAbandonedSlotIsReportedAndDropped(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop)
	r.sidecar.Stop()
	r.awaitFreeSlot()
	r.expectCheckSays("inactive slot", "max_slot_wal_keep_size", "pgsketch drop")

	r.sidecar.Start()
	r.sync()
	r.CLI("drop", "--yes")
	testbed.Must(t, r.sidecar.Exit())
	if left, _ := os.ReadDir(r.sidecar.StateDir); len(left) > 0 || r.Int("SELECT count(*)"+ourSlot) > 0 {
		t.Errorf("a slot or the files %v are left", left)
	}
}

func TestServerStopsPromptlyAndTheSidecarCarriesOn(t *testing.T) {
	t.Parallel()
	r := start(t, ownServer(t), shop)
	restart := func() {
		r.Exec(moreOrder) // which is in no checkpoint yet
		testbed.Must(t, r.Cluster.Stop(cluster.Fast))
		testbed.Must(t, r.Cluster.Resume(t.Context()))
		r.reconnect()
	}
	r.expectNoRescan(restart)
	if strings.Contains(r.Cluster.Log(), "replication timeout") {
		t.Error("the server had to wait for its WAL sender to time out")
	}
	r.expectNoRescan(func() {
		r.sidecar.Signal(syscall.SIGSTOP)
		restart() // the sender's timeout is ours to set
		r.sidecar.Signal(syscall.SIGCONT)
	})
	r.expectRight(shopJoin)
}

func TestTableWithoutIdentityIsNeverPublished(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop+"; CREATE TABLE early (a int)")
	r.Exec("CREATE TABLE late (a int); INSERT INTO late VALUES (1), (2)")
	for _, table := range []string{"early", "late"} {
		r.expectState(table, "fix: ALTER TABLE public."+table+" REPLICA IDENTITY FULL")
		r.Exec("UPDATE " + table + " SET a = a + 1")
	}
	r.expectCheckSays("public.late REPLICA IDENTITY FULL")
	r.Exec("ALTER TABLE late REPLICA IDENTITY FULL")
	r.expectState("late", "ready")
	r.expectRight()
}

func TestColumnListsAndRowFiltersAreRemoved(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop, "--replica-identity-full")
	r.Exec("ALTER PUBLICATION pgsketch SET TABLE users WHERE (id < 5), orders (id)")
	r.Exec(moreOrder)
	testbed.Eventually(t, "the publication is whole again", func() bool {
		return r.Int("SELECT count(*) FROM pg_publication_rel WHERE prqual IS NULL AND prattrs IS NULL") == 2
	})
	r.Exec("DELETE FROM orders WHERE id < 10")
	r.expectRight(shopJoin)
}

func TestGeneratedColumnsAreLeftToPostgreSQL(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop+"; ALTER TABLE orders ADD doubled int GENERATED ALWAYS AS (2 * amount) STORED")
	r.Exec("UPDATE orders SET amount = 1, user_id = 6 WHERE id < 100")
	r.expectRight(shopJoin)
	r.expectCheckSays("generated", "orders.doubled")
	if source := r.Text("SELECT source FROM pgsketch.explain($1) WHERE relations = 'u o'", shopJoin+" AND doubled = 2"); source != "probe" {
		t.Errorf("a join with a filter that only the server can evaluate comes from %q", source)
	}
	r.Exec("ALTER TABLE orders ALTER doubled DROP EXPRESSION; UPDATE orders SET doubled = 0 WHERE id < 300")
	r.expectRight(shopJoin + " AND doubled = 0")
}

func TestOpenWriterDelaysUsButNotTheApplication(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop+"; CREATE TABLE late (id int PRIMARY KEY)", "--tables", "users,orders")
	writer := r.Session()
	pid := writer.Text("SELECT pg_backend_pid()::text")
	writer.Exec("BEGIN; INSERT INTO late VALUES (1)")
	r.Exec("INSERT INTO pgsketch.followed VALUES ('late')")
	r.awaitLog("held_by=[" + pid + "]")
	r.Exec("INSERT INTO late VALUES (2)")
	if r.Bool("SELECT pgsketch.sync('300 ms')") || !strings.Contains(r.state("late"), "will be published") {
		t.Errorf("settled, or late is %q, with a writer open", r.state("late"))
	}
	writer.Exec("INSERT INTO late VALUES (3); COMMIT")
	r.expectState("late", "ready")
	r.expectRight()
}

func TestSnapshotNamesItsBlockerWhileTheStreamFlows(t *testing.T) {
	t.Parallel()
	r := start(t, ownServer(t), shop)
	writer := r.Session()
	pid := writer.Text("SELECT pg_backend_pid()::text")
	writer.Exec("BEGIN; INSERT INTO users VALUES (101, 1)")
	r.Exec("VACUUM FULL orders")
	testbed.Eventually(t, "the blocker is named", func() bool { return strings.Contains(r.state("orders"), "process "+pid) })
	r.Exec("DELETE FROM users WHERE id > 90")
	testbed.Eventually(t, "the stream flows", func() bool {
		return r.Int("SELECT rows FROM pgsketch.status WHERE relation = 'users'::regclass") == 90
	})

	r.sidecar.Kill()
	testbed.Eventually(t, "the waiting sender ends with its sidecar", func() bool {
		return r.Int("SELECT count(*) FROM pg_replication_slots WHERE temporary") == 0
	})
	r.sidecar.Start()
	writer.Exec("COMMIT")
	r.expectRight(shopJoin)
}

func TestBuildWaitsForAFreeSlot(t *testing.T) {
	t.Parallel()
	r := start(t, ownServer(t), shop)
	hog := r.Session()
	hog.Exec(`SELECT pg_create_physical_replication_slot('hog' || i, false, true)
		FROM generate_series(1, current_setting('max_replication_slots')::int - (SELECT count(*) FROM pg_replication_slots)) i`)
	r.Exec("TRUNCATE orders; " + moreOrder)
	testbed.Eventually(t, "the status names the cause", func() bool { return strings.Contains(r.state("orders"), "slots are in use") })
	r.expectCheckSays("max_replication_slots")
	hog.Reconnect()
	r.expectRight(shopJoin)
}

func TestTwoHundredPlannersDoNotStarveTheStream(t *testing.T) {
	t.Parallel()
	server := testbed.StartCluster(t, cluster.Options{Settings: map[string]string{"max_connections": "230"}})
	r := start(t, testbed.NewOn(t, server), shop)
	sessions := make([]*testbed.DB, 200)
	for i := range sessions {
		sessions[i] = r.Session()
	}
	var planners sync.WaitGroup
	var plans atomic.Int64
	var done atomic.Bool
	for _, session := range sessions {
		planners.Go(func() {
			for !done.Load() {
				if err := session.Error(fmt.Sprintf("EXPLAIN %s AND amount < %d", shopJoin, plans.Add(1))); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	func() {
		defer planners.Wait()
		defer done.Store(true)
		for plans.Load() < 2*int64(len(sessions)) && !t.Failed() {
			r.Exec(moreOrder)
			r.sync()
		}
	}()
	r.expectRight(shopJoin)
}

func TestSynchronousStandbyNamesAreRefused(t *testing.T) {
	t.Parallel()
	r := start(t, ownServer(t), shop)
	r.Exec("SET synchronous_commit = local")
	r.configure("synchronous_standby_names", "*")
	testbed.Eventually(t, "the sidecar lets go", func() bool {
		return r.Bool("SELECT NOT streaming AND detail LIKE '%synchronous_standby_names%' AND lag > '0' FROM pgsketch.sidecar()")
	})
	r.expectCheckSays("synchronous_standby_names")

	r.Exec("SET pgsketch.max_lag = '1ms'")
	r.expectStockPlan(shopJoin)
	r.Exec("RESET pgsketch.max_lag")

	r.sidecar.Stop()
	if result := r.Try("run", "--state-dir", r.sidecar.StateDir); result.Code == 0 || !strings.Contains(result.Stderr, "synchronous_standby_names") {
		t.Errorf("run: %s", result)
	}
	r.configure("synchronous_standby_names", "standby1")
	r.sidecar.Start()
	r.Exec(moreOrder)
	r.expectRight(shopJoin)
}

func TestRoleWithLeastPrivileges(t *testing.T) {
	t.Parallel()
	r := prepare(t, testbed.New(t), shop+`; CREATE ROLE modest LOGIN; GRANT SELECT ON users TO modest;
		ALTER TABLE orders ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON orders USING (id < 5);
		ALTER ROLE modest SET default_transaction_read_only = on; ALTER ROLE modest SET search_path = ''`)
	modest := r.As("modest")
	for _, fix := range []string{"ALTER ROLE modest REPLICATION", "SELECT pgsketch.grant_sidecar($$modest$$)"} {
		if result := modest.Try("run", "--state-dir", t.TempDir()); result.Code == 0 || !strings.Contains(result.Stderr, fix) {
			t.Fatalf("want the fix %s: %s", fix, result)
		}
		r.Exec(fix)
	}
	r.sidecar = modest.Run()
	for _, fix := range []string{"GRANT SELECT ON public.orders TO modest", "ALTER ROLE modest BYPASSRLS"} {
		r.expectState("orders", fix)
		r.Exec(fix)
	}
	r.expectState("orders", "ready")
	r.Exec("CREATE TABLE late (id int PRIMARY KEY); GRANT SELECT ON late TO modest; " + moreOrder)
	r.expectState("late", "ready")
	r.expectRight(shopJoin)
}

func TestSecondSidecarAndBadSettingsAreRefused(t *testing.T) {
	t.Parallel()
	r, bare := start(t, testbed.New(t), shop), testbed.New(t)
	const secret = "hunter2secret"
	for want, result := range map[string]testbed.Result{
		"locked by another sidecar": r.Try("run", "--state-dir", r.sidecar.StateDir),
		"another process":           r.Try("run", "--state-dir", t.TempDir()),
		"pgsketch init":             bare.Try("run", "--state-dir", t.TempDir()),
		"nobody_here":               r.Try("run", "--state-dir", t.TempDir(), "--dsn", r.DSN+" user=nobody_here password="+secret),
	} {
		if result.Code == 0 || !strings.Contains(result.Stderr, want) || strings.Contains(result.String(), secret) {
			t.Errorf("want %q: %s", want, result)
		}
	}
	r.expectRight(shopJoin)
}

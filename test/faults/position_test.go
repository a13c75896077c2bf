package faults

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestRestartsResumeWithoutRescanOrReplay(t *testing.T) {
	t.Parallel()
	r := start(t, ownServer(t), shop)
	crash := func() {
		r.Cluster.Crash() // which takes the slot back to where it was last saved
		testbed.Must(t, r.Cluster.Resume(t.Context()))
		r.reconnect()
	}
	for _, interrupt := range []func(){
		func() { r.sidecar.Stop(); r.Exec(moreOrder); r.sidecar.Start() },
		func() { r.sidecar.Kill(); r.Exec(moreOrder); r.sidecar.Start() },
		crash,
		func() { r.sidecar.Stop(); crash(); r.sidecar.Start() },
	} {
		r.expectNoRescan(func() {
			r.Exec(moreOrder)
			r.sync()
			interrupt()
		})
	}
	r.expectRight(shopJoin)
}

func TestSIGTERMCheckpointsAndAcknowledges(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop)
	r.Exec(moreOrder)
	r.sync()
	applied := r.Text("SELECT applied_lsn::text FROM pgsketch.sidecar()")
	r.sidecar.Stop()
	r.awaitFreeSlot()
	if !r.Bool("SELECT confirmed_flush_lsn >= $1::text::pg_lsn"+ourSlot, applied) {
		t.Errorf("the slot is behind %s", applied)
	}
}

func TestSyncCoversAsynchronousCommits(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop)
	r.Exec("SET synchronous_commit = off")
	for want := int64(1001); want < 1020; want++ {
		r.Exec("INSERT INTO orders DEFAULT VALUES")
		r.sync()
		if got := r.Int("SELECT rows FROM pgsketch.status WHERE relation = 'orders'::regclass"); got != want {
			t.Fatalf("%d rows, want %d", got, want)
		}
	}
}

func TestSyncAndVerifyEndWhileWritesOutrunRebuilds(t *testing.T) {
	t.Parallel()
	r := prepare(t, testbed.New(t), shop, "--join", "orders.user_id=users.id")
	r.sidecar.Flags = []string{"--keep-rows", "0"}
	r.sidecar.Start()
	r.sync()
	w := &workload{rig: r}
	ctx, stop := context.WithCancel(t.Context())
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop()
	writer.Go(func() {
		w.repeat(ctx, 5*time.Millisecond, func() []string { return []string{"UPDATE users SET id = -id"} })
	})
	r.awaitLog("drifted")
	r.verify()
}

func TestWhatCannotBeContinuedIsRebuilt(t *testing.T) {
	t.Parallel()
	r, stranger := start(t, testbed.New(t), shop), start(t, testbed.New(t), shop)
	stranger.sidecar.Stop()
	path := filepath.Join(r.sidecar.StateDir, "checkpoint")
	read := func(path string) []byte {
		data, err := os.ReadFile(path)
		testbed.Must(t, err)
		return data
	}
	replace := func(data []byte) { testbed.Must(t, os.WriteFile(path, data, 0o600)) }
	oldest := read(path)
	for _, step := range []struct {
		logged string
		harm   func()
	}{
		{"was advanced", func() { r.Exec("SELECT pg_replication_slot_advance(slot_name, pg_current_wal_lsn())" + ourSlot) }},
		{"was advanced", func() { replace(oldest) }},
		{"slot is gone", func() { r.Exec("SELECT pg_drop_replication_slot(slot_name)" + ourSlot) }},
		{"was advanced", func() {
			name := r.Text("SELECT slot_name::text" + ourSlot)
			r.Exec("SELECT pg_drop_replication_slot($1)", name)
			r.Exec("SELECT pg_create_logical_replication_slot($1, 'pgoutput')", name)
		}},
		{"fails its checksum", func() { data := read(path); data[len(data)/2] ^= 1; replace(data) }},
		{"damaged", func() { replace(nil) }},
		{"another database", func() { replace(read(filepath.Join(stranger.sidecar.StateDir, "checkpoint"))) }},
		{"no checkpoint", func() { testbed.Must(t, os.Remove(path)) }},
	} {
		r.sidecar.Stop()
		r.awaitFreeSlot()
		r.Exec(moreOrder)
		step.harm()
		before := r.logged(step.logged)
		r.sidecar.Start()
		r.expectRight(shopJoin)
		if r.logged(step.logged) == before {
			t.Fatalf("the log does not say %q", step.logged)
		}
	}
}

func TestLostSlotAndNewTimelineWhileRunning(t *testing.T) {
	t.Parallel()
	r := prepare(t, ownServer(t), shop)
	proxy := r.throughProxy()
	r.sidecar.Start()
	r.sync()

	proxy.refuse(true)
	r.configure("max_slot_wal_keep_size", "0")
	testbed.Eventually(t, "the slot is lost", func() bool {
		r.Exec(moreOrder + "; SELECT pg_switch_wal(); CHECKPOINT")
		return r.Bool("SELECT wal_status = 'lost'" + ourSlot)
	})
	r.expectCheckSays("lost")
	r.configure("max_slot_wal_keep_size", "-1")
	// The new slot must wait for this writer, and until then nothing may be served.
	writer := r.Session()
	writer.Exec("BEGIN; " + moreOrder)
	proxy.refuse(false)
	r.awaitLog("a snapshot must wait")
	r.Exec("SET pgsketch.max_lag = '1h'")
	r.expectStockPlan(shopJoin)
	writer.Exec("COMMIT")
	r.awaitLog("slot is lost")
	r.expectRight(shopJoin)

	testbed.Must(t, r.Cluster.Stop(cluster.Fast))
	_, err := r.Cluster.WriteFile("data/standby.signal", nil)
	testbed.Must(t, err)
	testbed.Must(t, r.Cluster.Resume(t.Context()))
	r.reconnect()
	r.Exec("SELECT pg_promote()")
	r.awaitLog("timeline changed from 1 to 2")
	r.expectRight(shopJoin)
}

func TestFullDiskKeepsNoWALAndRebuildsAfterARestart(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop+"; INSERT INTO orders (user_id) SELECT generate_series(1, 20000)")
	// A limit on the size of its files stands in for a full disk, and leaves room for the log.
	testbed.Must(t, unix.Prlimit(r.sidecar.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 32 << 10, Max: 32 << 10}, nil))
	r.Exec("VACUUM FULL orders")
	r.awaitLog("cannot write a checkpoint")
	r.Exec(moreOrder)
	r.awaitAcknowledgement()
	r.expectRight(shopJoin)
	if left, _ := os.ReadDir(r.sidecar.StateDir); len(left) > 0 {
		t.Errorf("the files %v are left on a full disk", left)
	}
	r.sidecar.Stop()
	r.sidecar.Start()
	r.expectRight(shopJoin)
}

func TestPublicationIsWatched(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop)
	const everything = "ALTER PUBLICATION pgsketch SET (publish = 'insert, update, delete, truncate')"
	for _, gap := range [][2]string{
		{"ALTER PUBLICATION pgsketch DROP TABLE orders", "ALTER PUBLICATION pgsketch ADD TABLE orders"},
		{"ALTER PUBLICATION pgsketch SET (publish = 'delete')", everything},
		{"DROP PUBLICATION pgsketch", "CREATE PUBLICATION pgsketch FOR TABLE users, orders"},
	} {
		// In one transaction, so that no poll can see the gap.
		r.Exec(strings.Join([]string{gap[0], moreOrder, gap[1]}, "; "))
		r.expectRight(shopJoin)
	}

	r.Exec("DROP PUBLICATION pgsketch")
	testbed.Eventually(t, "the useless slot is dropped", func() bool { return r.Int("SELECT count(*)"+ourSlot) == 0 })
	r.Exec(moreOrder)
	r.expectStockPlan(shopJoin)
	r.Init()
	r.expectRight(shopJoin)
}

func TestInitMovesTheSocketOfARunningSidecar(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop)
	socket := filepath.Join(r.Cluster.SocketDir(), r.Name+".sock")
	r.expectNoRescan(func() { r.Init("--socket", socket) })
	if got := r.Text("SELECT address FROM pgsketch.sidecar()"); got != socket {
		t.Errorf("the sidecar is at %s", got)
	}
}

func TestVerifyFindsADifferenceAndTheTableRecovers(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop+"; ALTER TABLE users ADD tier int DEFAULT 1")
	r.CLI("verify")
	// No command changes rows this quietly.
	r.Exec(`CREATE TEMP TABLE donor (); ALTER TABLE donor ADD tier int DEFAULT 2;
		UPDATE pg_attribute a SET attmissingval = d.attmissingval FROM pg_attribute d
		WHERE (a.attrelid, a.attname, d.attrelid, d.attname) = ('users'::regclass, 'tier', 'donor'::regclass, 'tier')`)
	if result := r.Try("verify"); result.Code == 0 || !strings.Contains(result.String(), "users") {
		t.Errorf("verify: %s", result)
	}
	r.expectRight(shopJoin + " AND tier = 2")
}

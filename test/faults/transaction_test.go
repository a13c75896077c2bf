package faults

import (
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var transactionRows = flag.Int64("transaction-rows", 200_000, "rows in the large transaction")

func TestLargeTransactionIsBoundedAndNeverServedInPart(t *testing.T) {
	t.Parallel()
	const memory = 128 << 20
	r := prepare(t, ownServer(t), shop, "--join", "orders.user_id=users.id")
	proxy := r.throughProxy()
	r.sidecar.Flags = append(r.sidecar.Flags, "--memory", "128MiB", "--keep-rows", "100000")
	r.sidecar.Start()
	r.sync()
	r.Exec("SET pgsketch.max_lag = '1h'")
	served := func() bool {
		return r.Bool("SELECT count(low) > 0 FROM pgsketch.explain($1) WHERE relations LIKE '%o%'", shopJoin)
	}
	if !served() {
		t.Fatal("nothing is served to begin with")
	}
	r.sync()

	const half = 0x68616c66 // reads as "half" in the stream
	stalled := proxy.stallAt("half")
	r.Exec(`INSERT INTO orders (user_id, amount) SELECT i % 100 + 1, CASE WHEN i > $1::int / 2 THEN $2::int ELSE 0 END
		FROM generate_series(1, $1) i`, *transactionRows, half)
	<-stalled
	testbed.Eventually(t, "part of the transaction is applied", func() bool {
		return r.Int("SELECT rows FROM pgsketch.status WHERE relation = 'orders'::regclass") > 1000
	})
	for _, disconnected := range []bool{false, true} {
		proxy.refuse(disconnected)
		if served() {
			t.Fatal("part of a transaction is served")
		}
	}
	proxy.refuse(false)
	patience := testbed.Patience * time.Duration(1+*transactionRows/1_000_000)
	if !r.Bool("SELECT pgsketch.sync($1)", patience) || !served() || r.logged("table is stale") > 0 {
		t.Error("the cut connection cost the table its state")
	}

	peak := peakResident(t, r.sidecar.PID())
	t.Logf("%d rows: peak resident size %d MiB under --memory 128MiB", *transactionRows, peak>>20)
	build, _ := debug.ReadBuildInfo()
	if peak > memory*5/4 && !slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Error("that is too much")
	}
	r.expectRight()
}

func peakResident(t *testing.T, pid int) (bytes int64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	testbed.Must(t, err)
	_, field, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(field, &bytes)
	testbed.Must(t, err)
	return bytes << 10
}

func TestChangesDuringAScanSpillAndAreReplayed(t *testing.T) {
	t.Parallel()
	r := prepare(t, testbed.New(t), shop+"; ALTER TABLE orders ADD note text, ADD price numeric")
	proxy := r.throughProxy()
	stalled := proxy.stallAt("COPY")
	r.sidecar.Start()
	<-stalled
	r.Exec(`INSERT INTO orders (user_id, note, price) SELECT i % 9, md5(i::text), -i / 7.0 FROM generate_series(1, 20000) i;
		UPDATE orders SET user_id = 1, note = '' WHERE id % 3 = 0; DELETE FROM orders WHERE id % 5 = 0`)
	end := r.Text("SELECT pg_current_wal_flush_lsn()::text")
	testbed.Eventually(t, "the stream passes the stalled scan", func() bool {
		return r.Bool("SELECT applied_lsn >= $1::text::pg_lsn FROM pgsketch.sidecar()", end)
	})
	proxy.flow()
	r.sync()
	if r.logged("table built") != 2 {
		t.Errorf("%d builds of 2 tables", r.logged("table built"))
	}
	r.expectRight(shopJoin+" AND note = ''", shopJoin+" AND price < -100")
}

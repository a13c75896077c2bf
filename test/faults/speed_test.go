package faults

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// Each benchmark runs the sidecar and its yardstick in turn, and reports the ratio of their best times.
const (
	store = `
		CREATE TABLE users (id int PRIMARY KEY, region int, name text);
		CREATE TABLE sales (id int PRIMARY KEY, user_id int, item_id int, amount numeric(9,2), status text, at timestamptz);
		CREATE TABLE items (id int PRIMARY KEY, price int);
		INSERT INTO users SELECT i, i % 50, 'user ' || i FROM generate_series(1, 100000) i;
		INSERT INTO items SELECT i, i % 900 FROM generate_series(1, 10000) i;
		CREATE FUNCTION sell(first int, last int) RETURNS void LANGUAGE sql AS $$
			INSERT INTO sales SELECT i, ceil(100000 * random() ^ 3), ceil(10000 * random() ^ 2), 1000 * random(),
			       (ARRAY['open', 'paid', 'shipped'])[i % 3 + 1], '2024-01-01'::timestamptz + i * interval '1 s'
			FROM generate_series(first, last) i $$;
		SELECT setseed(0), sell(1, 2000000)`
	// backlog is 100,000 transactions of 6 changes.
	backlog = `DO $$ BEGIN FOR i IN 1..100000 LOOP
		PERFORM sell(2000000 + 3 * i, 2000002 + 3 * i);
		UPDATE sales SET status = 'paid', amount = amount + 1 WHERE id = 17 * i;
		UPDATE users SET region = region + 1 WHERE id = i;
		DELETE FROM sales WHERE id = 17 * i + 1;
		COMMIT;
	END LOOP; END $$`
)

var keepRowsSettings = []string{"4000000", "200000", "0"}

func openStore(b *testing.B, initFlags ...string) *testbed.DB {
	db := testbed.NewOn(b, testbed.StartCluster(b, cluster.Options{Settings: map[string]string{"shared_buffers": "512MB", "autovacuum": "off"}}))
	db.Exec(store)
	db.Exec("VACUUM ANALYZE")
	db.Init(append(initFlags, "--join", "sales.user_id=users.id", "--join", "sales.item_id=items.id")...)
	return db
}

// best keeps the shortest of some times.
type best time.Duration

func (b *best) measure(work func()) {
	began := time.Now()
	work()
	if took := best(time.Since(began)); *b == 0 || took < *b {
		*b = took
	}
}

func (b best) seconds() float64 { return time.Duration(b).Seconds() }

// BenchmarkFirstSnapshot times the sidecar from its start until every table is served.
func BenchmarkFirstSnapshot(b *testing.B) {
	db := openStore(b)
	for _, keepRows := range keepRowsSettings {
		b.Run("keep-rows="+keepRows, func(b *testing.B) {
			var ours, copying, copyingAnew best
			for b.Loop() {
				copying.measure(func() { copyToNowhere(b, db) })
				// A new backend has yet to map the shared buffers, as the sidecar's has.
				copyingAnew.measure(func() { copyToNowhere(b, db.Session()) })
				sidecar := db.Sidecar("--keep-rows", keepRows)
				ours.measure(func() {
					sidecar.Start()
					awaitSidecar(b, db, "SELECT count(*) = 3 FROM pgsketch.status WHERE state = 'ready'")
				})
				sidecar.Kill()
			}
			b.ReportMetric(copying.seconds(), "copy-s")
			b.ReportMetric(ours.seconds(), "sidecar-s")
			b.ReportMetric(ours.seconds()/copying.seconds(), "times-copy")
			b.ReportMetric(ours.seconds()/copyingAnew.seconds(), "times-copy-in-new-session")
		})
	}
}

func copyToNowhere(b *testing.B, db *testbed.DB) {
	for _, table := range []string{"users", "items", "sales"} {
		_, err := db.Conn.PgConn().CopyTo(b.Context(), io.Discard, "COPY "+table+" TO STDOUT (FORMAT binary)")
		testbed.Must(b, err)
	}
}

func awaitSidecar(b *testing.B, db *testbed.DB, condition string) {
	testbed.Eventually(b, condition, func() bool { return db.Bool(condition) })
}

// BenchmarkCatchUp times the sidecar from when it starts to stream until it has applied a backlog.
func BenchmarkCatchUp(b *testing.B) {
	for identity, initFlags := range map[string][]string{"default": nil, "full": {"--replica-identity-full"}} {
		b.Run("identity="+identity, func(b *testing.B) {
			db := openStore(b, initFlags...)
			slot := db.Text("SELECT 'pgsketch_' || oid FROM pg_database WHERE datname = current_database()")
			rewind := func(to, from string) {
				awaitSidecar(b, db, "SELECT count(*) = 0 FROM pg_replication_slots WHERE active")
				db.Exec("SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE slot_name = $1", to)
				db.Exec("SELECT pg_copy_logical_replication_slot($1, $2)", from, to)
			}
			checkpoints := map[string]string{}
			for _, keepRows := range keepRowsSettings {
				sidecar := db.Run("--keep-rows", keepRows)
				db.Wait()
				sidecar.Stop()
				checkpoints[keepRows] = sidecar.StateDir
				rewind("saved_"+keepRows, slot)
			}
			db.Exec(backlog)
			end := testbed.Value[pglogrepl.LSN](db, "SELECT pg_logical_emit_message(true, 'test', '')::text")

			for _, keepRows := range keepRowsSettings {
				b.Run("keep-rows="+keepRows, func(b *testing.B) {
					var ours, discarding best
					for b.Loop() {
						rewind(slot, "saved_"+keepRows)
						discarding.measure(func() { discard(b, db, slot, end) })
						rewind(slot, "saved_"+keepRows)
						sidecar := db.Sidecar("--keep-rows", keepRows)
						testbed.Must(b, os.CopyFS(sidecar.StateDir, os.DirFS(checkpoints[keepRows])))
						sidecar.Start()
						awaitSidecar(b, db, "SELECT streaming IS TRUE FROM pgsketch.sidecar()")
						ours.measure(func() { awaitSidecar(b, db, fmt.Sprintf("SELECT applied_lsn >= '%s' FROM pgsketch.sidecar()", end)) })
						sidecar.Kill()
						if !strings.Contains(sidecar.Log(), "resumed from the checkpoint") {
							b.Fatal("the sidecar skipped the backlog")
						}
					}
					b.ReportMetric(discarding.seconds(), "discard-s")
					b.ReportMetric(ours.seconds(), "sidecar-s")
					b.ReportMetric(discarding.seconds()/ours.seconds(), "of-discard-rate")
				})
			}
		})
	}
}

// discard reads a slot as the sidecar does, and does nothing with the messages.
func discard(b *testing.B, db *testbed.DB, slot string, end pglogrepl.LSN) {
	conn, err := pgconn.Connect(b.Context(), db.DSN+" replication=database wal_sender_timeout=0")
	testbed.Must(b, err)
	defer conn.Close(context.Background())
	testbed.Must(b, pglogrepl.StartReplication(b.Context(), conn, slot, 0, pglogrepl.StartReplicationOptions{
		PluginArgs: []string{"proto_version '1'", "binary 'true'", "publication_names 'pgsketch'"},
	}))
	for {
		message, err := conn.Frontend().Receive()
		if data, ok := message.(*pgproto3.CopyData); !ok {
			b.Fatalf("the server sent %+v, %v", message, err)
		} else if pglogrepl.LSN(binary.BigEndian.Uint64(data.Data[1:])) >= end {
			return
		}
	}
}

// BenchmarkManyTables reports the memory that following 2,000 tiny tables takes, as shares of the least --memory.
func BenchmarkManyTables(b *testing.B) {
	const tables, limitKB = 2000, 32 << 10
	db := testbed.New(b)
	for i := range tables {
		db.Exec(fmt.Sprintf(`CREATE TABLE t%d (id int PRIMARY KEY, parent int REFERENCES t%d, name text, at timestamptz, amount numeric(9,2));
			INSERT INTO t%[1]d SELECT i, i, 'name ' || i, now(), i FROM generate_series(1, 20) i`, i, i-i%2))
	}
	db.Init()
	for b.Loop() {
		sidecar := db.Run("--memory", "32MiB")
		db.Wait()
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", sidecar.PID()))
		testbed.Must(b, err)
		for field, unit := range map[string]string{"VmHWM:": "peak/limit", "RssAnon:": "private/limit"} {
			var kB float64
			_, rest, _ := strings.Cut(string(status), field)
			_, err := fmt.Sscan(rest, &kB)
			testbed.Must(b, err)
			b.ReportMetric(kB/limitKB, unit)
		}
		sidecar.Stop()
	}
}

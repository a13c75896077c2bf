package replication_test

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
	"github.com/pgsketch/pgsketch/replication"
)

func TestOldRowsAndUnchangedToast(t *testing.T) {
	const schema = `CREATE TABLE t (id int PRIMARY KEY, g int GENERATED ALWAYS AS (id) STORED, n int NOT NULL UNIQUE, big text);
		ALTER TABLE t ALTER big SET STORAGE EXTERNAL; ALTER TABLE t REPLICA IDENTITY `
	for identity, want := range map[string][]string{
		"DEFAULT":             {"U 1 ? ? ?> 1 ? 6 ?", "U 1 ? ? ?> 2 ? 6 null", "D 2 ? ? ?>"},
		"USING INDEX t_n_key": {"U ? ? 5 ?> 1 ? 6 ?", "U ? ? 6 ?> 2 ? 6 null", "D ? ? 6 ?>"},
		"FULL":                {"U 1 ? 5 9000B> 1 ? 6 9000B", "U 1 ? 6 9000B> 2 ? 6 null", "D 2 ? 6 null>"},
	} {
		db := testbed.New(t)
		if identity == "FULL" && db.Int("SELECT current_setting('server_version_num')::int") >= 180000 {
			continue // where FULL is an obstacle for this table
		}
		c := follow(t, db, schema+identity)
		c.Exec(`INSERT INTO t (id, n, big) VALUES (1, 5, repeat('x', 9000));
			UPDATE t SET n = 6; UPDATE t SET id = 2, big = NULL; DELETE FROM t; TRUNCATE t`)
		want = slices.Concat([]string{"I> 1 ? 5 9000B"}, want, []string{"T>"})
		if got := c.changes(); !slices.Equal(got, want) {
			t.Errorf("identity %s:\n got %q\nwant %q", identity, got, want)
		}
	}
}

func TestOldRowOfAColumnAddedWithADefault(t *testing.T) {
	c := follow(t, testbed.New(t), `CREATE TABLE t (a int); ALTER TABLE t REPLICA IDENTITY FULL;
		INSERT INTO t VALUES (1); ALTER TABLE t ADD b int DEFAULT 7`)
	c.Exec("DELETE FROM t")
	if got := c.changes(); !slices.Equal(got, []string{"D 1 7>"}) {
		t.Errorf("got %q", got)
	}
}

func TestOnlyCommittedWorkArrivesInCommitOrder(t *testing.T) {
	db := testbed.New(t)
	db.Exec("ALTER DATABASE " + db.Name + " SET logical_decoding_work_mem = '64kB'")
	c := follow(t, db, "CREATE TABLE t (id int PRIMARY KEY)")
	early := c.Session()
	early.Exec("BEGIN; INSERT INTO t VALUES (1); SAVEPOINT s; INSERT INTO t SELECT generate_series(10, 5000); ROLLBACK TO s")
	c.Exec("BEGIN; INSERT INTO t SELECT generate_series(10, 5000); ROLLBACK")
	early.Exec("INSERT INTO t VALUES (3); PREPARE TRANSACTION 'early'")
	c.Exec("INSERT INTO t VALUES (2)")
	early.Exec("COMMIT PREPARED 'early'")
	if got := c.changes(); !slices.Equal(got, []string{"I> 2", "I> 1", "I> 3"}) {
		t.Errorf("got %q", got)
	}
	c.Exec("INSERT INTO t VALUES (4)")
	c.start() // nothing was acknowledged, so the slot is still at its start
	if got := c.changes(); !slices.Equal(got, []string{"I> 4"}) {
		t.Errorf("after a restart got %q", got)
	}
}

func TestChangesInAnotherShapeAreMissed(t *testing.T) {
	c := follow(t, testbed.New(t), "CREATE TABLE t (id int PRIMARY KEY, a int NOT NULL UNIQUE)")
	for i, step := range []struct{ ddl, want string }{
		{"ALTER TABLE t RENAME a TO b", "I> 0 0"},
		{"ALTER TABLE t ALTER b TYPE bigint", "missed"},
		{"ALTER TABLE t REPLICA IDENTITY USING INDEX t_a_key", "missed"},
		{"ALTER TABLE t REPLICA IDENTITY FULL", "missed"},
		{"ALTER TABLE t ADD c int", "missed"},
		{"ALTER TABLE t DROP c", "missed"},
	} {
		c.Exec(step.ddl)
		c.Exec("INSERT INTO t VALUES ($1::int, $1::int)", i)
		if got := c.changes(); !slices.Equal(got, []string{step.want}) {
			t.Errorf("after %s: %q", step.ddl, got)
		}
		c.readCatalog()
		c.Exec("DELETE FROM t")
		if got := c.changes(); len(got) != 1 || got[0][0] != 'D' {
			t.Errorf("after %s and a new reading of the catalog: %q", step.ddl, got)
		}
	}
}

func TestLargeTransactionResumesWhereItWasCut(t *testing.T) {
	const rows = 5000
	c := follow(t, testbed.New(t), "CREATE TABLE t (id int, pad text); ALTER TABLE t REPLICA IDENTITY FULL")
	c.Exec("INSERT INTO t SELECT generate_series(1, $1), repeat('x', 1000)", rows)
	c.Exec("INSERT INTO t VALUES ($1)", rows+1)
	seen, cuts := int64(0), 0
	c.drain(func(batch *replication.Batch) {
		for i, change := range batch.Changes {
			seen++
			if change.New[0].Num != seen || batch.Commits[i] != batch.Commits[0] {
				t.Fatalf("change %d is %s, committed at %s", seen, show(change.New), batch.Commits[i])
			}
		}
		if partial := seen > 0 && seen < rows; partial != batch.End.InTransaction() {
			t.Fatalf("after %d changes the position is %+v", seen, batch.End)
		}
		if batch.End.InTransaction() && len(batch.Changes) > 0 {
			cuts++
			c.start()
		}
	})
	if seen != rows+1 || cuts < 2 {
		t.Errorf("%d changes with %d cuts", seen, cuts)
	}
}

func TestStatusFlowsWhileTheConsumerIsStuck(t *testing.T) {
	c := follow(t, testbed.New(t), "CREATE TABLE t (a text); ALTER TABLE t REPLICA IDENTITY FULL")
	confirmed := func() string {
		return c.Text("SELECT confirmed_flush_lsn::text FROM pg_replication_slots WHERE slot_name = $1", c.Name)
	}
	start := confirmed()
	c.Exec("INSERT INTO t SELECT repeat('x', 1000) FROM generate_series(1, 8000)")
	const sender = " FROM pg_stat_replication r JOIN pg_stat_activity USING (pid) WHERE datname = current_database() AND r.state <> 'startup'"
	testbed.Eventually(t, "the sender is blocked", func() bool {
		return c.Bool("SELECT bool_or(wait_event = 'WalSenderWriteData') IS TRUE" + sender)
	})
	blocked := time.Now()
	testbed.Eventually(t, "a status arrives", func() bool { return c.Bool("SELECT (reply_time > $1) IS TRUE"+sender, blocked) })
	if got := len(c.changes()); got != 8000 || confirmed() != start {
		t.Errorf("%d changes; the slot went from %s to %s without an acknowledgement", got, start, confirmed())
	}
	c.stream.Acknowledge(c.position.LSN)
	testbed.Eventually(t, "the slot advances", func() bool { return confirmed() == c.position.LSN.String() })
}

func TestServerStopsWithoutAnAcknowledgement(t *testing.T) {
	server := testbed.StartCluster(t, cluster.Options{NoExtension: true})
	c := follow(t, testbed.NewOn(t, server), "CREATE TABLE t (id int PRIMARY KEY)")
	start := c.position
	c.stream.Acknowledge(start.LSN)
	c.Exec("INSERT INTO t VALUES (1)")
	c.changes()
	testbed.Must(t, server.Stop(cluster.Fast))
	testbed.Must(t, server.Resume(t.Context()))
	c.Reconnect()
	c.position = start
	c.start()
	if got := c.changes(); !slices.Equal(got, []string{"I> 1"}) {
		t.Errorf("the slot no longer has the unacknowledged change: %q", got)
	}
}

func TestStreamAndSnapshotAgreeWhateverTheSettings(t *testing.T) {
	db := testbed.New(t, "ENCODING 'LATIN1'")
	db.Exec("SET client_encoding = UTF8")
	for _, setting := range []string{"client_encoding = UTF8", "DateStyle = German", "TimeZone = 'Asia/Tokyo'", "extra_float_digits = -5", "statement_timeout = 1"} {
		db.Exec("ALTER DATABASE " + db.Name + " SET " + setting)
	}
	c := follow(t, db, `CREATE TYPE mood AS ENUM ('müde'); CREATE DOMAIN price AS numeric(6,2);
		CREATE TABLE t ("grö""ße" text, a char(5), b numeric, c price, d float8, e timestamptz, f date, g mood,
		                h aclitem, i jsonb, j interval, k int[], l bytea, m uuid, n bool, o name, p int, q bigint);
		ALTER TABLE t REPLICA IDENTITY FULL`)
	c.Exec(`INSERT INTO t VALUES ('é', 'a ', 1.500, -0.1, 0.1::float8 + 0.2, now(), 'infinity', 'müde',
		        'postgres=r/postgres', '{"a": 1}', '1 mon', '{1}', '\x00', gen_random_uuid(), true, 'n', -1, -2);
		INSERT INTO t DEFAULT VALUES; INSERT INTO t VALUES ('', '')`)
	streamed := bag{}
	c.drain(func(batch *replication.Batch) {
		for _, change := range batch.Changes {
			if len(streamed) == 0 && string(change.New[0].Bytes) != "\xe9" {
				t.Errorf("text is not in the server's encoding: %q", change.New[0].Bytes)
			}
			streamed.add(change.New, 1)
		}
	})
	scanned, err := c.scan(c.snapshot())
	if err != nil || len(scanned) != 3 || !maps.Equal(scanned, streamed) {
		t.Errorf("%v\n scanned %v\nstreamed %v", err, scanned, streamed)
	}
}

func TestMayBeSynchronous(t *testing.T) {
	for setting, want := range map[string]bool{
		"": false, "a, b": false, "pgsketch2": false, `"a, pgsketch"`: false,
		"*": true, "ANY 1 (a, *)": true, "FIRST 2(a,PGSketch)": true, `a,"pgsketch"`: true, `"*"`: true,
	} {
		if replication.MayBeSynchronous(setting, "pgsketch") != want {
			t.Errorf("%s: want %t", setting, want)
		}
	}
}

package faults

import (
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestAddedColumnsCostNoScan(t *testing.T) {
	t.Parallel()
	const (
		schema = shop + `; CREATE TYPE mood AS ENUM ('low', 'high'); CREATE DOMAIN plain AS int;
			CREATE TABLE visits (user_id int, day int) PARTITION BY LIST (day);
			CREATE TABLE monday PARTITION OF visits FOR VALUES IN (1); ALTER TABLE monday REPLICA IDENTITY FULL;
			INSERT INTO visits SELECT i % 9, 1 FROM generate_series(1, 90) i`
		writes = moreOrder + "; UPDATE orders SET user_id = 6 WHERE id % 11 = 0; DELETE FROM orders WHERE id % 97 = 0"
	)
	r := start(t, testbed.New(t), schema)
	r.expectNoRescan(func() {
		// The stream meets each of these before any poll can.
		for _, step := range []struct{ ddl, filter string }{
			{"ADD a int; UPDATE orders SET a = 1 WHERE id % 3 = 0", "a IS NULL"},
			{"ADD b text NOT NULL DEFAULT 'new', ADD c jsonb DEFAULT '{}'; UPDATE orders SET b = 'old' WHERE id < 99", "b LIKE 'n%'"},
			{"ADD m mood DEFAULT 'low'; ALTER TABLE orders ALTER m SET DEFAULT 'high'", "m = 'low'"},
			{"ADD n numeric DEFAULT 1.50, ADD p plain DEFAULT 4, ADD at timestamptz DEFAULT now()", "n = 1.5 AND p = 4 AND at > '2020-01-01'"},
		} {
			r.Exec(writes + "; ALTER TABLE orders " + step.ddl + "; " + writes)
			r.expectRight(shopJoin + " AND " + step.filter)
		}
		r.Exec(`ALTER TABLE visits ADD kind int DEFAULT 1; INSERT INTO visits SELECT i % 9, 1, 2 FROM generate_series(1, 30) i;
			DELETE FROM visits WHERE kind = 1 AND user_id = 1`)
		r.expectRight("SELECT * FROM users u JOIN visits v ON v.user_id = u.id WHERE region = 1 AND kind = 2")

		// Here the catalog is ahead of the stream, by two steps.
		r.sidecar.Kill()
		for _, column := range []string{"d", "e"} {
			r.Exec(writes + "; ALTER TABLE orders ADD " + column + " int DEFAULT 5; UPDATE orders SET " + column + " = 6 WHERE id % 5 = 0")
		}
		r.sidecar.Start()
		r.expectRight(shopJoin + " AND d = 5 AND e = 5")
		r.restart()
	})

	// Rows of a column that nobody saw must not be taken for those of the next.
	r.sidecar.Stop()
	r.Exec("ALTER TABLE orders ADD f int; UPDATE orders SET f = 1; ALTER TABLE orders DROP f; ALTER TABLE orders ADD f int")
	r.sidecar.Start()
	r.expectRight(shopJoin + " AND f IS NULL")
}

func TestScansGiveWayToMigrations(t *testing.T) {
	t.Parallel()
	r := prepare(t, testbed.New(t), shop+`; CREATE TABLE wide AS SELECT i, repeat('x', 500) FROM generate_series(1, 5000) i;
		ALTER TABLE wide ADD PRIMARY KEY (i); CREATE INDEX spare ON wide (i)`)
	proxy := r.throughProxy()
	migrator := r.Session()
	migrator.Exec("SET lock_timeout = '1s'")
	stalled := proxy.stallAt(`COPY public.wide`)
	r.sidecar.Start()
	// More of them than the failures after which a table would be skipped.
	for _, migration := range []string{
		"CREATE INDEX CONCURRENTLY ON users (region)", "REINDEX TABLE CONCURRENTLY users", "DROP INDEX CONCURRENTLY spare",
		"ALTER TABLE wide ADD extra int", "ALTER TABLE wide RENAME extra TO more", "CREATE INDEX CONCURRENTLY ON wide (more)",
	} {
		<-stalled
		testbed.Eventually(t, "the scan holds its lock", func() bool {
			return r.Bool("SELECT count(*) > 0 FROM pg_locks WHERE relation = 'wide'::regclass")
		})
		migrator.Exec(migration)
		stalled = proxy.stallAt(`COPY public.wide`)
	}
	proxy.flow()
	r.awaitLog("gave way")
	r.expectState("wide", "ready")
	r.expectRight()
}

func TestWaitingCommandsHoldNoSnapshot(t *testing.T) {
	t.Parallel()
	r := prepare(t, testbed.New(t), shop)
	proxy := r.throughProxy()
	r.Exec("SET lock_timeout = '1s'")
	for i, command := range [][]string{{"status", "--wait", "2m"}, {"verify"}} {
		stalled := proxy.stallAt("COPY public.orders")
		if i == 0 {
			r.sidecar.Start()
		}
		result := make(chan testbed.Result, 1)
		go func() { result <- r.Try(command...) }()
		<-stalled
		testbed.Eventually(t, "the command waits", func() bool {
			return r.Bool("SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Extension' " +
				"AND clock_timestamp() > query_start + '200 ms'")
		})
		r.Exec("CREATE INDEX CONCURRENTLY ON users (region)")
		proxy.flow()
		if ended := <-result; ended.Code != 0 || !strings.Contains(ended.Stdout, "orders") {
			t.Errorf("%s: %s", command, ended)
		}
	}
}

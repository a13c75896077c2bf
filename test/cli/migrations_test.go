package cli

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestPublishingNeverQueuesBehindALongWriter(t *testing.T) {
	db := newShop(t)
	db.Exec("CREATE TABLE events (id int PRIMARY KEY) PARTITION BY RANGE (id)")
	db.Init()
	db.Exec("CREATE TABLE events_1 PARTITION OF events DEFAULT")
	writer := db.Session()
	writer.Exec("BEGIN; INSERT INTO events VALUES (0)")
	db.Exec("SET lock_timeout = 1")
	sidecar := db.Run()
	initing := db.Command(t.Context(), "init")
	testbed.Must(t, initing.Start())
	for id, after := 1, 0; after < 200; id++ {
		db.Exec("INSERT INTO events SELECT $1::int FROM pg_sleep(0.005)", id)
		if strings.Contains(sidecar.Log(), "a long transaction is using it") || id > 5000 {
			after++
		}
	}
	writer.Exec("COMMIT")
	_ = initing.Wait() // which may have given up by now
	db.Wait()
	expectRows(t, db, published, "accounts", "events_1", "orders")
}

func TestSerializableMigrationsDoNotConflict(t *testing.T) {
	db := newShop(t)
	db.Exec("CREATE TABLE one (id int PRIMARY KEY); CREATE TABLE two (id int PRIMARY KEY)")
	db.Init("--tables", "one,two,orders,accounts", "--join", "one.id=two.id", "--replica-identity-full")
	first, second := db.Session(), db.Session()
	first.Exec("BEGIN ISOLATION LEVEL SERIALIZABLE; ALTER TABLE orders ADD note text")
	second.Exec("BEGIN ISOLATION LEVEL SERIALIZABLE; GRANT SELECT ON two TO PUBLIC")
	first.Exec("DROP TABLE one")
	second.Exec("DROP TABLE two")
	first.Exec("COMMIT")
	second.Exec("COMMIT")
}

func TestGuardReadsNoMoreAsTablesAreAdded(t *testing.T) {
	db := newShop(t)
	db.Init()
	rowsRead := func(change string) int64 {
		const read = `SELECT sum(pg_stat_get_xact_tuples_returned(oid) + pg_stat_get_xact_tuples_fetched(oid))::int8
			FROM pg_class WHERE oid IN (SELECT unnest(ARRAY[indrelid, indexrelid]) FROM pg_index
			    WHERE indrelid::regclass::text IN ('pg_publication_rel', 'pg_inherits'))`
		db.Reconnect()
		db.Exec("BEGIN; SAVEPOINT warm; " + change + "; ROLLBACK TO warm")
		before := db.Int(read)
		db.Exec(change)
		defer db.Exec("ROLLBACK")
		return db.Int(read) - before
	}
	db.Exec(`CREATE TABLE keyless (v int); CREATE INDEX spare ON orders (account_id);
		CREATE TABLE p (id int PRIMARY KEY) PARTITION BY LIST (id);
		DO $$BEGIN FOR i IN 1..300 LOOP
			EXECUTE format('CREATE TABLE p%s PARTITION OF p FOR VALUES IN (%1$s); SELECT pgsketch.publish(''p%1$s'')', i);
		END LOOP; END$$; ANALYZE pg_inherits, pg_publication_rel`)
	for _, change := range []string{"ALTER TABLE orders ADD note text", "ALTER TABLE keyless ADD note text", "DROP INDEX spare", "DROP TABLE orders"} {
		if rows := rowsRead(change); rows > 30 {
			t.Errorf("%s read %d rows about publications and partitions", change, rows)
		}
	}
}

func TestSetUpFollowsNames(t *testing.T) {
	db := newShop(t)
	db.Exec("ALTER TABLE orders DROP CONSTRAINT orders_account_id_fkey")
	db.Init("--tables", "accounts,orders", "--join", "orders.account_id=accounts.id")
	sidecar := db.Run()
	const copied = "CREATE TABLE fresh (LIKE orders INCLUDING ALL); INSERT INTO fresh TABLE orders; DELETE FROM fresh WHERE id <= %d"
	for i, steps := range [][]string{
		{"ALTER TABLE orders RENAME TO old; ALTER TABLE fresh RENAME TO orders"},
		{"DROP TABLE old; ALTER TABLE orders RENAME TO old", "ALTER TABLE fresh RENAME TO orders", "DROP TABLE old"},
		{"DROP TABLE orders", "ALTER TABLE fresh RENAME TO orders"},
	} {
		db.Exec(fmt.Sprintf(copied, 1000*(i+1)))
		for _, step := range steps {
			db.Exec(step)
			db.Wait()
		}
		expect(t, db.Try("top"), success, fmt.Sprintf("orders.account_id count 1 %d,000", 3-i))
		if notice := regexp.MustCompile("notice.*").FindString(db.CLI("status")); notice != "" {
			t.Error(notice)
		}
	}

	sidecar.Stop()
	db.Exec(fmt.Sprintf(copied, 0) + "; DROP TABLE orders; ALTER TABLE fresh RENAME TO orders")
	expect(t, db.Try("init"), success, "Following 2 tables", "1 declared")
	expectRows(t, db, published, "accounts", "orders")

	db.Exec("ALTER TABLE orders RENAME TO purchases")
	const renamed = "public.orders, of --tables, is now public.purchases"
	expect(t, db.Try("status"), no, renamed)
	expect(t, db.Try("check"), success, renamed)
	expect(t, db.Try("init"), success, renamed, "Following 2 tables", "1 declared")
	db.Exec("ALTER TABLE purchases RENAME account_id TO buyer")
	expect(t, db.Try("check"), success, "public.purchases.account_id, of --join, no longer exists")
	db.Exec("DROP TABLE purchases")
	expect(t, db.Try("status"), no, "public.purchases, of --tables, no longer exists")
	expect(t, db.Try("init"), success, "Following 1 table", "0 declared")
	expect(t, db.Try("init"), success, "Already set up")
}

func TestCostOfFullIdentityIsForetold(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(`CREATE TABLE narrow (id int PRIMARY KEY, n int, note text) WITH (fillfactor = 20, autovacuum_enabled = off);
		CREATE TABLE wide (LIKE narrow INCLUDING ALL) WITH (fillfactor = 20, autovacuum_enabled = off);
		INSERT INTO narrow SELECT i, 0, md5(i::text) FROM generate_series(1, 200) i;
		INSERT INTO wide SELECT i, 0, (SELECT string_agg(md5(i || ' ' || j), '') FROM generate_series(1, 400) j) FROM generate_series(1, 200) i;
		ANALYZE narrow, wide`)
	written := func(table string) float64 {
		db.Exec("UPDATE " + table + " SET n = n + 1") // which takes the page images
		plan := strings.Join(db.Texts("EXPLAIN (ANALYZE, WAL) UPDATE "+table+" SET n = n + 1"), "\n")
		bytes, _ := strconv.ParseFloat(regexp.MustCompile(`WAL: .*? bytes=(\d+)`).FindStringSubmatch(plan)[1], 64)
		return bytes
	}
	before := map[string]float64{"narrow": written("narrow"), "wide": written("wide")}
	outputs := []string{db.CLI("check"), db.Init("--replica-identity-full", "--dry-run"), db.Init("--replica-identity-full"), db.CLI("check")}
	for table, bytes := range before {
		factor := written(table) / bytes
		for _, output := range outputs {
			match := regexp.MustCompile(table + `: about ([\d.]+) times the WAL`).FindStringSubmatch(output)
			if match == nil {
				t.Fatalf("no cost for %s in\n%s", table, output)
			}
			if foretold, _ := strconv.ParseFloat(match[1], 64); foretold < factor/1.4 || foretold > factor*1.4 {
				t.Errorf("%s: foretold %.1f times the WAL, and wrote %.1f times", table, foretold, factor)
			}
		}
		t.Logf("%s wrote %.1f times the WAL; %s", table, factor, regexp.MustCompile(table+`: about .*`).FindString(outputs[0]))
	}
	expect(t, testbed.Result{Stdout: outputs[2]}, success, "Warning: that is costly for public.wide.")
	expect(t, testbed.Result{Stdout: outputs[3]}, success, "warning init has set REPLICA IDENTITY FULL")

	db.Session().Exec("BEGIN; LOCK wide")
	expect(t, db.Try("check"), success, "wide: about")
}

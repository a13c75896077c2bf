package faults

import (
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// Each change is committed together with writes on both sides of it, so the stream meets it before any poll can.
func TestSchemaChanges(t *testing.T) {
	t.Parallel()
	for name, initFlags := range map[string][]string{"default identity": nil, "identity full": {"--replica-identity-full"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := start(t, testbed.New(t), shop+"; CREATE TYPE mood AS ENUM ('low', 'high')", initFlags...)
			const writes = moreOrder + "; UPDATE orders SET user_id = 6 WHERE id % 11 = 0; DELETE FROM orders WHERE id % 97 = 0"
			for _, step := range []struct{ ddl, filter string }{
				{"ALTER TABLE orders ADD a int DEFAULT 3", "a = 3"},
				{"ALTER TABLE orders DROP a, ADD a int DEFAULT 4", "a = 4"},
				{"ALTER TABLE orders ALTER a TYPE int USING id % 3", "a = 1"},
				{"ALTER TABLE orders ALTER user_id TYPE bigint, ALTER a TYPE numeric(8,2)", "a = 2.0"},
				{"ALTER TABLE orders ALTER a TYPE numeric(30,2)", "a < 1.5"},
				{"ALTER TABLE orders DROP a, ADD m mood DEFAULT 'low'", "m = 'low'"},
				{"ALTER TYPE mood RENAME VALUE 'low' TO 'deep'", "m = 'deep'"},
				{"ALTER TABLE orders ADD big text; ALTER TABLE orders ALTER big SET STORAGE EXTERNAL; " +
					"UPDATE orders SET big = repeat('x', 5000) WHERE id % 22 = 0", "true"},
				{"UPDATE orders SET amount = 0 WHERE big IS NOT NULL", "amount = 0"},
				{"ALTER TABLE orders REPLICA IDENTITY FULL", "true"},
				{"ALTER TABLE orders REPLICA IDENTITY USING INDEX orders_pkey", "true"},
				{"ALTER TABLE orders REPLICA IDENTITY NOTHING; " + writes + "; ALTER TABLE orders REPLICA IDENTITY DEFAULT", "true"},
				{"ALTER TABLE orders DROP CONSTRAINT orders_pkey; " + writes + "; ALTER TABLE orders ADD PRIMARY KEY (id)", "true"},
				{"CLUSTER orders USING orders_pkey", "true"},
				{"ALTER TABLE orders SET UNLOGGED; " + writes + "; ALTER TABLE orders SET LOGGED", "true"},
				{"TRUNCATE orders", "true"},
				{"DROP TABLE orders; CREATE TABLE orders (id serial PRIMARY KEY, amount int, user_id int)", "amount > 7"},
			} {
				t.Log(step.ddl)
				r.Exec(writes + "; " + step.ddl + "; " + writes)
				r.expectRight(shopJoin + " AND " + step.filter)
			}
			if r.logged("cannot be continued") > 0 {
				t.Error("a change to one table cost the state of all")
			}
		})
	}
}

func TestRenamesAndIndexesCostNoRescan(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop)
	r.expectNoRescan(func() {
		r.Exec(`ALTER TABLE orders RENAME amount TO "Total ""net"""; CREATE INDEX ON orders (user_id); ANALYZE;
			CREATE SCHEMA "old shop"; ALTER TABLE orders SET SCHEMA "old shop"; ALTER TABLE "old shop".orders RENAME TO sales;
			INSERT INTO "old shop".sales (user_id) VALUES (1)`)
	})
	r.expectRight(`SELECT * FROM users u JOIN "old shop".sales s ON s.user_id = u.id WHERE "Total ""net""" < 100`)
}

func TestChangesWhileTheSidecarIsDown(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop)
	r.sidecar.Stop()
	r.Exec("ALTER TABLE users ADD tier int DEFAULT 2; ALTER TABLE orders ADD passing int; " + moreOrder + "; ALTER TABLE orders DROP passing")
	r.sidecar.Start()
	r.expectRight(shopJoin + " AND tier = 2")
}

func TestPartitions(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop+`;
		CREATE TABLE visits (user_id int, day int) PARTITION BY LIST (day);
		CREATE TABLE monday PARTITION OF visits FOR VALUES IN (1);
		CREATE TABLE stray (day int, user_id int); INSERT INTO stray SELECT 3, generate_series(1, 40);
		INSERT INTO visits SELECT i % 9, 1 FROM generate_series(1, 500) i`,
		"--tables", "users,visits", "--replica-identity-full", "--join", "visits.user_id=users.id")
	for _, change := range []string{
		"CREATE TABLE tuesday PARTITION OF visits FOR VALUES IN (2); UPDATE visits SET day = 2 WHERE user_id = 1",
		"ALTER TABLE visits ATTACH PARTITION stray FOR VALUES IN (3)",
		"UPDATE visits SET day = 3 WHERE user_id = 6",
		"TRUNCATE tuesday",
		"ALTER TABLE visits DETACH PARTITION monday",
		"DROP TABLE tuesday",
	} {
		t.Log(change)
		r.Exec(change)
		r.expectRight("SELECT * FROM users u JOIN visits v ON v.user_id = u.id WHERE region = 1")
	}
	r.Exec("CREATE TABLE unasked (id int PRIMARY KEY)")
	r.sync()
	if r.state("unasked") != "" {
		t.Errorf("a table outside --tables is %s", r.state("unasked"))
	}
}

func TestTablesThatCannotBeStreamed(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop)
	r.Exec("CREATE UNLOGGED TABLE fleeting (id int PRIMARY KEY)")
	r.expectState("fleeting", "SET LOGGED")

	// The server fails on this row whenever it decodes it, so only a new slot gets past.
	r.Exec("ALTER TABLE orders ADD grants aclitem[]; INSERT INTO orders (grants) VALUES ('{postgres=r/postgres}')")
	r.expectState("orders", "no binary format")
	r.Exec("UPDATE orders SET grants = '{postgres=r/postgres}'; DELETE FROM users WHERE id > 50")
	r.expectRight()
	r.Exec("ALTER TABLE orders DROP grants")
	r.expectRight(shopJoin)
}

package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// The steady tables see only DML, so no rebuild may hide what goes wrong in them. They cover the three
// kinds of identity. The others see DDL as well.
const (
	application = `
		CREATE TABLE steady_users (id serial PRIMARY KEY, owner int, region int, name text);
		CREATE TABLE steady_orders (id serial PRIMARY KEY, owner int, user_id int, amount numeric(9,2), body text);
		CREATE TABLE steady_events (id serial, owner int, user_id bigint, kind char(3), body text);
		ALTER TABLE steady_users REPLICA IDENTITY FULL;
		ALTER TABLE steady_events REPLICA IDENTITY FULL;
		ALTER TABLE steady_orders ALTER body SET STORAGE EXTERNAL;
		ALTER TABLE steady_events ALTER body SET STORAGE EXTERNAL;
		CREATE INDEX ON steady_events (id);
		CREATE TYPE mood AS ENUM ('a', 'b');
		CREATE SEQUENCE ids; -- not the table's own, which can repeat values after SET LOGGED and a crash
		CREATE TABLE shifting (id int PRIMARY KEY DEFAULT nextval('ids'), owner int, n int, m mood DEFAULT enum_first(NULL::mood));
		CREATE TABLE parted (id serial, owner int, n int, PRIMARY KEY (id, owner)) PARTITION BY LIST (owner);
		CREATE TABLE parted_rest PARTITION OF parted DEFAULT;
		CREATE TABLE parted_spare (LIKE parted INCLUDING ALL);
		CREATE TABLE bait (id int PRIMARY KEY);
		INSERT INTO steady_users (owner, region, name) SELECT i % 3, i % 7, md5(i::text) FROM generate_series(1, 600) i;
		INSERT INTO steady_orders (owner, user_id, amount) SELECT i % 3, 600 / i + i % 40, i / 8.0 FROM generate_series(1, 3000) i;
		INSERT INTO steady_events (owner, user_id, kind) SELECT i % 3, i % 50, i % 4 FROM generate_series(1, 3000) i;
		INSERT INTO parted_spare (owner, n) SELECT 9, generate_series(1, 50)`
	writers = 3
)

var (
	declaredJoins = []string{"--join", "steady_orders.user_id=steady_users.id", "--join", "steady_events.user_id=steady_users.id"}
	joins         = []string{
		"SELECT * FROM steady_users u JOIN steady_orders o ON o.user_id = u.id JOIN steady_events e ON e.user_id = u.id WHERE u.region < 3",
		"SELECT * FROM steady_orders o JOIN steady_events e ON e.user_id = o.user_id WHERE e.kind = '1' AND o.amount > 50",
		"SELECT * FROM shifting s JOIN parted p ON p.n = s.n WHERE s.owner < 2",
	}
)

// In these @ is the writer, who touches only its own rows and so never deadlocks, and # is a random number.
var (
	steadyWrites = []string{
		"INSERT INTO steady_users (owner, region, name) VALUES (@, # % 7, 'n#')",
		"UPDATE steady_users SET region = nullif(# % 7, 0) WHERE owner = @ AND id % 100 = # % 100",
		"DELETE FROM steady_users WHERE owner = @ AND id > 600 AND id % 10 = # % 10",
		"INSERT INTO steady_orders (owner, user_id, amount) SELECT @, nullif(600 / (i + # % 50), 30), # / 4.0 FROM generate_series(1, 10) i",
		"INSERT INTO steady_orders (owner, user_id, body) VALUES (@, # % 9, repeat('#', 1500))",
		"UPDATE steady_orders SET user_id = # % 60, amount = amount + 1 WHERE owner = @ AND id % 200 = # % 200",
		"UPDATE steady_orders SET id = DEFAULT WHERE owner = @ AND id % 500 = # % 500",
		"DELETE FROM steady_orders WHERE owner = @ AND id % 100 = # % 100",
		"INSERT INTO steady_events (id, owner, user_id, kind) SELECT #, @, # % 50, # % 4 FROM generate_series(1, 10)",
		"INSERT INTO steady_events (id, owner, user_id, body) VALUES (#, @, 1, repeat('#', 1500))",
		"UPDATE steady_events SET kind = # % 4, user_id = user_id % 49 + 1 WHERE owner = @ AND id % 200 = # % 200",
		"DELETE FROM steady_events WHERE owner = @ AND id % 100 = # % 100",
	}
	// hugeWrite is more than the sidecar applies at once.
	hugeWrite = `INSERT INTO steady_events (id, owner, user_id, body) SELECT -1 - @, @, i % 50, repeat('x', 1200) FROM generate_series(1, 1500) i;
		DELETE FROM steady_events WHERE id = -1 - @`
	shiftingWrites = []string{
		"INSERT INTO shifting (owner, n) SELECT @, # % 20 FROM generate_series(1, 5)",
		"UPDATE shifting SET n = # % 20 WHERE owner = @ AND id % 10 = # % 10",
		"DELETE FROM shifting WHERE owner = @ AND id % 20 = # % 20",
		"INSERT INTO parted (owner, n) SELECT @, # % 20 FROM generate_series(1, 5)",
		"DELETE FROM parted WHERE owner = @ AND id % 20 = # % 20",
	}
	// Each is valid in any state, since a crash hides whether the last one committed.
	schemaChanges = []string{
		"ALTER TABLE shifting ADD IF NOT EXISTS extra int DEFAULT #",
		"ALTER TABLE shifting DROP IF EXISTS extra",
		"ALTER TABLE shifting ALTER n TYPE bigint USING (n + 1) % 20",
		"ALTER TABLE shifting ALTER n TYPE int",
		"ALTER TABLE shifting REPLICA IDENTITY FULL",
		"ALTER TABLE shifting REPLICA IDENTITY DEFAULT",
		"ALTER TABLE shifting REPLICA IDENTITY NOTHING",
		"ALTER TABLE shifting DROP CONSTRAINT shifting_pkey; ALTER TABLE shifting ADD CONSTRAINT shifting_pkey PRIMARY KEY (id)",
		"ALTER TABLE shifting SET UNLOGGED; ALTER TABLE shifting SET LOGGED",
		"ALTER TABLE shifting RENAME n TO o; ALTER TABLE shifting RENAME o TO n",
		"TRUNCATE shifting",
		"VACUUM steady_users, steady_orders, steady_events",
		"VACUUM FULL parted_rest",
		"DO $$ BEGIN EXECUTE format('ALTER TYPE mood RENAME VALUE %L TO %L', enum_first(NULL::mood), left(gen_random_uuid()::text, 8)); END $$",
		"DROP TABLE IF EXISTS passing; CREATE TABLE passing (id int PRIMARY KEY); INSERT INTO passing VALUES (#)",
		`DO $$ BEGIN
			LOCK parted;
			IF (SELECT relispartition FROM pg_class WHERE oid = 'parted_spare'::regclass) THEN ALTER TABLE parted DETACH PARTITION parted_spare;
			ELSE ALTER TABLE parted ATTACH PARTITION parted_spare FOR VALUES IN (9); END IF;
		END $$`,
	}
)

// workload is the application. None of its statements may fail, except by a crash of the server.
type workload struct {
	*rig
	// outages is odd while the server is down.
	outages    atomic.Int64
	statements atomic.Int64
	// steady pauses the schema changes, which on a slow machine spoil builds faster than they finish.
	steady atomic.Bool
	stop   func()
}

func (r *rig) startWorkload(seed uint64) *workload {
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	w := &workload{rig: r, stop: func() { cancel(); running.Wait() }}
	r.t.Cleanup(w.stop)
	for writer := range uint64(writers) {
		random := rand.New(rand.NewPCG(seed, writer))
		running.Go(func() { w.repeat(ctx, 40*time.Millisecond, func() []string { return transaction(random, writer) }) })
	}
	random := rand.New(rand.NewPCG(seed, writers))
	running.Go(func() {
		w.repeat(ctx, 700*time.Millisecond, func() []string {
			if w.steady.Load() {
				return nil
			}
			return []string{fill(random, 0, pick(random, schemaChanges))}
		})
	})
	return w
}

func pick[T any](random *rand.Rand, choices []T) T { return choices[random.IntN(len(choices))] }

func fill(random *rand.Rand, writer uint64, statement string) string {
	return strings.NewReplacer("@", fmt.Sprint(writer), "#", fmt.Sprint(random.IntN(10000))).Replace(statement)
}

func transaction(random *rand.Rand, writer uint64) []string {
	switch dice := random.IntN(100); {
	case dice < 20:
		return []string{fill(random, writer, pick(random, shiftingWrites))}
	case dice < 25:
		return []string{"EXPLAIN " + pick(random, joins[:2])}
	}
	statements := []string{"BEGIN; SET LOCAL synchronous_commit = " + pick(random, []string{"on", "off"})}
	for range 1 + random.IntN(4) {
		write := fill(random, writer, pick(random, steadyWrites))
		switch dice := random.IntN(200); {
		case dice < 30:
			write = "SAVEPOINT s; " + write + "; " + pick(random, []string{"ROLLBACK TO s", "RELEASE s"})
		case dice < 34:
			write += "; SELECT pg_sleep(0.3)"
		case dice < 35:
			write = fill(random, writer, hugeWrite)
		}
		statements = append(statements, write)
	}
	return append(statements, pick(random, []string{"COMMIT", "COMMIT", "COMMIT", "COMMIT", "ROLLBACK"}))
}

func (w *workload) repeat(ctx context.Context, pause time.Duration, next func() []string) {
	for ; ctx.Err() == nil; time.Sleep(pause) {
		outages := w.outages.Load()
		conn, err := pgx.Connect(context.Background(), w.DSN)
		for ; err == nil && ctx.Err() == nil; time.Sleep(pause) {
			for _, statement := range next() {
				if _, err = conn.Exec(context.Background(), statement); err != nil {
					err = fmt.Errorf("%s: %w", statement, err)
					break
				}
				w.statements.Add(1)
			}
		}
		failure, fromServer := errors.AsType[*pgconn.PgError](err)
		byCrash := (outages%2 == 1 || outages != w.outages.Load()) && (!fromServer || failure.Severity == "FATAL")
		if err != nil && !byCrash {
			w.t.Errorf("the application failed: %v", err)
		}
		if conn != nil {
			conn.Close(context.Background())
		}
	}
}

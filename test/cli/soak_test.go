package cli

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// The default timeouts leave room for the tests that share the machine. make soak has tighter ones.
var (
	soakSeed             = flag.Uint64("soak.seed", 1, "the seed of TestSoak")
	soakRounds           = flag.Int("soak.rounds", 1, "how often TestSoak goes from check to drop")
	soakStock            = flag.Bool("soak.stock", false, "begin TestSoak with a round without pgsketch")
	soakLockTimeout      = flag.Duration("soak.lock-timeout", time.Second, "the application's lock_timeout in TestSoak")
	soakStatementTimeout = flag.Duration("soak.statement-timeout", 5*time.Second, "the application's statement_timeout in TestSoak")
)

const (
	soakClients = 3
	// The subscriber has these too, and events as one table.
	soakSchema = `
		CREATE TABLE accounts (id int PRIMARY KEY, plan text NOT NULL, balance int NOT NULL);
		CREATE TABLE orders (id int PRIMARY KEY, account_id int NOT NULL, amount int NOT NULL);
		CREATE TABLE rates (id int PRIMARY KEY, rate int); CREATE TABLE rates_next (LIKE rates INCLUDING ALL);
		CREATE TABLE events (day int, id int, account_id int, PRIMARY KEY (day, id))`
	soakJoin = "SELECT count(*) FROM accounts a JOIN orders o ON o.account_id = a.id JOIN events e ON e.account_id = a.id WHERE a.plan = 'enterprise' AND o.amount = "
)

// soak is an application that on stock PostgreSQL never waits for a lock: each client writes its own
// rows, and all pause for a migration that would lock them out. So whatever fails is our doing.
type soak struct {
	t                 *testing.T
	random            *rand.Rand
	db, pooled        *testbed.DB
	migrator, replica *testbed.DB

	pause           sync.RWMutex
	day, ids, tried atomic.Int64
}

func TestSoak(t *testing.T) {
	t.Parallel()
	server := testbed.StartCluster(t, cluster.Options{Settings: map[string]string{"autovacuum": "off"}})
	db := testbed.NewOn(t, server)
	db.Exec(fmt.Sprintf(`CREATE ROLE app LOGIN; GRANT CREATE ON SCHEMA public TO app;
		ALTER ROLE app SET lock_timeout = %d; ALTER ROLE app SET statement_timeout = %d`,
		soakLockTimeout.Milliseconds(), soakStatementTimeout.Milliseconds()))
	pooled := db.Pooled(soakClients+3, "app")
	s := &soak{t: t, random: rand.New(rand.NewPCG(*soakSeed, 0)), db: db, pooled: pooled, migrator: pooled.As("app")}
	s.migrator.Exec(soakSchema + ` PARTITION BY LIST (day); CREATE TABLE events_0 PARTITION OF events FOR VALUES IN (0);
		INSERT INTO accounts SELECT n, CASE WHEN n <= 9 THEN 'enterprise' ELSE 'free' END, 0 FROM generate_series(1, 900) n;
		INSERT INTO orders SELECT -n, 1 + n % 900, n % 50 FROM generate_series(1, 9000) n;
		INSERT INTO rates SELECT n, n FROM generate_series(1, 50) n; ANALYZE accounts, orders, rates`)
	standby := testbed.Open(t, testbed.StartCluster(t, cluster.Options{
		Primary: server, NoExtension: true, Settings: map[string]string{"shared_preload_libraries": ""},
	}), db.Name)
	s.replica = subscribe(t, db, soakSchema)
	awaitSameRows(t, db, s.replica, "accounts", "orders", "rates")

	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	for i := range soakClients {
		conn := pooled.As("app").Conn
		clients.Go(func() { s.serve(ctx, conn, i, s.transaction) })
	}
	clients.Go(func() {
		s.serve(ctx, standby.Conn, soakClients, func(*rand.Rand, int) string { return "SELECT sum(balance) FROM accounts" })
	})
	if *soakStock {
		s.migrate(func() {})
		if t.Failed() {
			t.Fatal("the application fails without pgsketch: the machine is too busy for these timeouts")
		}
	}
	for range *soakRounds {
		s.round()
	}
	stop()
	clients.Wait()

	standby.Reconnect()
	for _, follower := range []*testbed.DB{s.replica, standby} {
		awaitSameRows(t, db, follower, "accounts", "orders", "events")
	}
	expectRows(t, s.replica, "SELECT (apply_error_count)::text FROM pg_stat_subscription_stats", "0")
	expectRows(t, db, "SELECT indexrelid::regclass::text FROM pg_index WHERE NOT indisvalid")
	expectRows(t, db, "SELECT slot_name::text FROM pg_replication_slots WHERE slot_name LIKE 'pgsketch%'")
	t.Logf("seed %d: %d transactions", *soakSeed, s.tried.Load())
}

func (s *soak) serve(ctx context.Context, conn *pgx.Conn, client int, next func(*rand.Rand, int) string) {
	random := rand.New(rand.NewPCG(*soakSeed, uint64(1+client)))
	for ctx.Err() == nil {
		s.pause.RLock()
		statement := next(random, client)
		_, err := conn.Exec(context.WithoutCancel(ctx), statement)
		s.pause.RUnlock()
		if err != nil {
			s.t.Errorf("seed %d: %s: %v", *soakSeed, statement, err)
			return
		}
		s.tried.Add(1)
		time.Sleep(time.Duration(random.IntN(20)) * time.Millisecond)
	}
}

func (s *soak) transaction(random *rand.Rand, client int) string {
	account, id := 1+client+soakClients*random.IntN(900/soakClients), s.ids.Add(1)
	return [...]string{
		fmt.Sprintf("INSERT INTO orders VALUES (%d, %d, 7); UPDATE accounts SET balance = balance + 7 WHERE id = %[2]d", id, account),
		fmt.Sprintf("DELETE FROM orders WHERE account_id = %d AND amount = 7", account),
		fmt.Sprintf("INSERT INTO events VALUES (%d, %d, %d)", s.day.Load(), id, account),
		fmt.Sprintf("UPDATE rates SET rate = rate + 1 WHERE id = %d", 1+client),
		fmt.Sprint(soakJoin, random.IntN(50)),
		"BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM orders o JOIN rates r ON r.id = o.amount; COMMIT",
	}[random.IntN(6)]
}

// round runs the commands through the pooler too.
func (s *soak) round() {
	s.pooled.CLI("check")
	flags := [][]string{{"--replica-identity-full"}, {}, {"--tables", "accounts,orders,rates,events", "--join", "orders.account_id=accounts.id"}}
	s.pooled.Init(flags[s.random.IntN(len(flags))]...)
	sidecar := s.db.Run()
	s.migrate(func() {
		switch s.random.IntN(6) {
		case 0, 1:
			sidecar.Kill()
			sidecar.Start()
		case 2:
			sidecar.Signal(syscall.SIGSTOP)
			time.Sleep(300 * time.Millisecond)
			sidecar.Signal(syscall.SIGCONT)
		case 3:
			s.pooled.Wait()
		case 4:
			s.pooled.Init()
		}
	})
	s.pooled.Wait()
	s.pooled.CLI("verify")
	expectRows(s.t, s.pooled, "SELECT relations || ': ' || reason FROM pgsketch.explain($$"+soakJoin+"7$$) WHERE source = 'postgres'")
	s.pooled.CLI("drop", "--yes")
	testbed.Must(s.t, sidecar.Exit())
}

// migrate runs each migration once, in a random order. The subscriber gains a column first, and loses it last.
func (s *soak) migrate(between func()) {
	migrations := []func(){
		func() {
			s.replica.Exec("ALTER TABLE orders ADD note text")
			s.exclusively("ALTER TABLE orders ADD note text")
			s.online("CREATE INDEX CONCURRENTLY by_plan ON accounts (plan)", "REINDEX INDEX CONCURRENTLY by_plan", "DROP INDEX CONCURRENTLY by_plan")
			s.exclusively("ALTER TABLE orders DROP note; UPDATE orders SET amount = amount + 100 WHERE id = -1")
			s.awaitReplica("SELECT amount::text FROM orders WHERE id = -1")
			s.replica.Exec("ALTER TABLE orders DROP note")
		},
		s.addPartitionUnderALongWriter,
		func() {
			s.exclusively(`INSERT INTO rates_next TABLE rates; ALTER TABLE rates RENAME TO rates_old;
				ALTER TABLE rates_next RENAME TO rates; ALTER TABLE rates_old RENAME TO rates_next; TRUNCATE rates_next`)
		},
		func() { s.exclusively("ALTER TABLE accounts DROP CONSTRAINT accounts_pkey, ADD PRIMARY KEY (id)") },
		func() { s.exclusively("VACUUM FULL orders") },
		func() {
			s.online("GRANT SELECT ON ALL TABLES IN SCHEMA public TO PUBLIC", "VACUUM ANALYZE accounts, orders", "REVOKE SELECT ON orders FROM PUBLIC")
		},
		func() {
			s.online("CREATE TABLE scratch (id int PRIMARY KEY)")
			between()
			s.online("ALTER TABLE scratch SET UNLOGGED", "ALTER TABLE scratch DROP CONSTRAINT scratch_pkey", "DELETE FROM scratch",
				"BEGIN ISOLATION LEVEL SERIALIZABLE; DROP TABLE scratch; COMMIT")
		},
	}
	for _, i := range s.random.Perm(len(migrations)) {
		migrations[i]()
		between()
	}
}

func (s *soak) addPartitionUnderALongWriter() {
	day := s.day.Load() + 1
	s.exclusively(fmt.Sprintf("CREATE TABLE events_%d PARTITION OF events FOR VALUES IN (%[1]d)", day))
	s.day.Store(day)
	s.online(fmt.Sprintf("BEGIN; INSERT INTO events VALUES (%d, 0, 1)", day))
	time.Sleep(1500 * time.Millisecond)
	s.online("COMMIT")
	if day > 2 {
		s.online(fmt.Sprintf("DELETE FROM events WHERE day = %d", day-3))
		s.exclusively(fmt.Sprintf("DROP TABLE events_%d", day-3))
	}
}

func (s *soak) awaitReplica(query string) {
	want := strings.Join(s.db.Texts(query), " ")
	testbed.Eventually(s.t, "the subscriber catches up", func() bool { return strings.Join(s.replica.Texts(query), " ") == want })
}

func (s *soak) online(statements ...string) {
	s.t.Helper()
	for _, statement := range statements {
		s.migrator.Exec(statement)
	}
}

func (s *soak) exclusively(statement string) {
	s.t.Helper()
	s.pause.Lock()
	defer s.pause.Unlock()
	s.migrator.Exec(statement)
}

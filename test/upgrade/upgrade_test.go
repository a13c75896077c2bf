//go:build upgrade

// Package upgrade takes a database, a checkpoint and a running application from the first release to this one.
// It builds that release from the repository's history, so it has a build tag: run make test-upgrade.
package upgrade

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/localpg/launch"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

const (
	// PostgreSQL expects 5 rows of each, and there are thousands. Only events is above keepRows.
	wholeJoin   = "SELECT * FROM accounts a JOIN orders o ON o.account_id = a.id WHERE a.plan = 'enterprise' AND o.note LIKE 'note%'"
	trackedJoin = "SELECT * FROM accounts a JOIN events e ON e.account_id = a.id WHERE a.plan = 'enterprise' AND e.kind = 0"
	keepRows    = "20000"
)

func TestMain(m *testing.M) { testbed.Main(m, cluster.Options{}) }

// site is a server whose sessions load the library that is installed when they start.
type site struct {
	t        *testing.T
	db       *testbed.DB
	sessions []*testbed.DB
	dir      string
	sidecar  *launch.Sidecar
	// paused stops the application, so that an estimate has a true count to be compared with.
	paused sync.Mutex
}

func TestUpgradeFromTheFirstRelease(t *testing.T) {
	first, current := testbed.FirstRelease(t), testbed.Binary(t)
	steps := map[string]func(*site){
		"sidecar":   func(s *site) { s.startSidecar(current) },
		"library":   func(s *site) { s.install(current); s.sessions = append(s.sessions, s.db.Session()) },
		"extension": func(s *site) { s.run(current, "init") },
	}
	for _, order := range []string{"sidecar library extension", "library sidecar extension", "library extension sidecar"} {
		t.Run(order, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, first)
			stop := s.startApplication()
			defer stop()
			s.checkEstimates(first, "at first")
			scans := strings.Count(s.log(), "table built")
			for _, step := range strings.Fields(order) {
				steps[step](s)
				s.checkEstimates(current, "after the new "+step)
			}
			s.startSidecar(current)
			s.checkEstimates(current, "after a restart")
			if n := strings.Count(s.log(), "table built"); n != scans {
				t.Errorf("the upgrade took %d scans:\n%s", n-scans, s.log())
			}
			const versions = "SELECT concat_ws(' ', current_setting('pgsketch.version'), extversion) FROM pg_extension WHERE extname = 'pgsketch'"
			if got := s.sessions[0].Text(versions) + ", " + s.sessions[1].Text(versions); got != "1.0 1.1, 1.1 1.1" {
				t.Errorf("the sessions' libraries and extensions are %s", got)
			}
			s.sessions[0].Exec("ALTER TABLE spare DROP CONSTRAINT spare_pkey; DELETE FROM spare")
			s.run(current, "verify")
			s.run(current, "check")
			s.run(current, "report")
			s.run(current, "drop", "--yes")
		})
	}
}

func newSite(t *testing.T, first string) *site {
	server := testbed.StartCluster(t, cluster.Options{NoExtension: true, Settings: map[string]string{
		"pgsketch.timeout": "1min", "pgsketch.max_lag": "10min", "autovacuum": "off",
	}})
	s := &site{t: t, db: testbed.NewOn(t, server), dir: t.TempDir()}
	s.db.Exec(`CREATE TABLE accounts (id int PRIMARY KEY, plan text);
		CREATE TABLE orders (id serial PRIMARY KEY, account_id int REFERENCES accounts, note text);
		CREATE TABLE events (id serial PRIMARY KEY, account_id int, kind int);
		CREATE TABLE spare (id int PRIMARY KEY);
		INSERT INTO accounts SELECT n, CASE n WHEN 1 THEN 'enterprise' ELSE 'free' END FROM generate_series(1, 1000) n;
		INSERT INTO orders (account_id, note) SELECT greatest(1, n - 4000), 'note ' || n FROM generate_series(1, 5000) n;
		INSERT INTO events (account_id, kind) SELECT greatest(1, n - 29000), n % 6 FROM generate_series(1, 30000) n;
		ANALYZE`)
	s.install(first)
	s.db.Exec("ALTER SYSTEM SET session_preload_libraries = pgsketch")
	testbed.Must(t, server.Restart(t.Context()))
	s.db.Reconnect()
	s.sessions = []*testbed.DB{s.db}
	s.run(first, "init", "--tables", "accounts,orders,events,spare", "--join", "events.account_id=accounts.id")
	s.db.Exec("SELECT pgsketch.track($1)", trackedJoin)
	s.startSidecar(first)
	t.Cleanup(func() { s.sidecar.Stop(testbed.Patience) })
	return s
}

func (s *site) command(binary string, args ...string) *exec.Cmd {
	cmd := exec.Command(binary, args...)
	cmd.Env = s.db.Cluster.Env(s.db.Name)
	return cmd
}

func (s *site) run(binary string, args ...string) {
	s.t.Helper()
	if result := testbed.Capture(s.t, s.command(binary, args...)); result.Code != 0 {
		s.t.Fatalf("%s: %s\n%s", args[0], result, s.log())
	}
}

func (s *site) install(binary string) {
	s.run(binary, "install-extension", "--destdir", s.db.Cluster.Prefix())
}

func (s *site) startSidecar(binary string) {
	if s.sidecar != nil && !s.sidecar.Stop(testbed.Patience) {
		s.t.Fatal("the sidecar ignored SIGTERM")
	}
	var err error
	s.sidecar, err = launch.Start(s.command(binary), filepath.Join(s.dir, "state"), filepath.Join(s.dir, "log"), "--keep-rows", keepRows)
	testbed.Must(s.t, err)
}

func (s *site) log() string {
	text, _ := os.ReadFile(filepath.Join(s.dir, "log"))
	return string(text)
}

// startApplication writes and joins in a session of the first library, and in ever new ones. Nothing may fail.
func (s *site) startApplication() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	lasting := s.db.Session().Conn
	work := func() error {
		s.paused.Lock()
		defer s.paused.Unlock()
		const statements = `INSERT INTO orders (account_id, note) VALUES (1, 'note'); INSERT INTO events (account_id, kind) VALUES (1, 0);
			SELECT count(*) FROM (` + wholeJoin + ") j"
		fresh, err := s.db.Cluster.Connect(s.t.Context(), s.db.Name)
		if err != nil {
			return err
		}
		defer fresh.Close(s.t.Context())
		if _, err := fresh.Exec(s.t.Context(), statements); err != nil {
			return fmt.Errorf("in a new session: %w", err)
		}
		_, err = lasting.Exec(s.t.Context(), statements)
		return err
	}
	var running sync.WaitGroup
	running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			if err := work(); err != nil {
				s.t.Errorf("the application failed: %v", err)
				return
			}
		}
	})
	return func() { cancel(); running.Wait() }
}

func (s *site) checkEstimates(binary, when string) {
	s.t.Helper()
	s.paused.Lock()
	defer s.paused.Unlock()
	s.run(binary, "status", "--wait", testbed.Patience.String())
	for i, session := range s.sessions {
		for join, tolerance := range map[string]float64{wholeJoin: 0, trackedJoin: 0.05} {
			want := session.Float("SELECT count(*) FROM (" + join + ") j")
			got := session.Float("SELECT rows FROM pgsketch.explain($1) WHERE relations LIKE 'a _'", join)
			if got < want*(1-tolerance) || got > want*(1+tolerance) {
				s.t.Errorf("%s, session %d estimates %.0f rows of %.0f for %s", when, i, got, want, join)
			}
		}
	}
}

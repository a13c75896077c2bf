package cluster

import (
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func ask(t *testing.T, dsn, query string) string {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), dsn)
	must(t, err)
	defer conn.Close(t.Context())
	results, err := conn.PgConn().Exec(t.Context(), query).ReadAll()
	must(t, err)
	return string(results[len(results)-1].Rows[0][0])
}

func TestLifeCycle(t *testing.T) {
	c, err := Start(t.Context(), Options{NoExtension: true, TCP: true, Encoding: "LATIN1", Settings: map[string]string{"cluster_name": `it's \ ours`}})
	must(t, err)
	defer c.Close()
	dsn := c.DSN("postgres")

	if got := ask(t, c.TCPDSN("postgres"), "SELECT current_setting('server_encoding') || current_setting('cluster_name')"); got != `LATIN1it's \ ours` {
		t.Errorf("settings: %s", got)
	}
	if dir := ask(t, dsn, "SELECT setting FROM pg_config WHERE name = 'SHAREDIR'"); !strings.HasPrefix(dir, c.Prefix()) {
		t.Errorf("the server looks for extensions in %s", dir)
	}

	ask(t, dsn, "CREATE TABLE t AS SELECT 7 AS n; SELECT 1")
	c.Crash()
	must(t, c.Resume(t.Context()))
	if !strings.Contains(c.Log(), "automatic recovery") {
		t.Error("no recovery after a crash")
	}
	must(t, c.Restart(t.Context()))

	standby, err := Start(t.Context(), Options{NoExtension: true, Primary: c})
	must(t, err)
	defer standby.Close()
	if got := ask(t, standby.DSN("postgres"), "SELECT n FROM t WHERE pg_is_in_recovery()"); got != "7" {
		t.Errorf("the standby has %s", got)
	}

	must(t, c.Close())
	if _, err := os.Stat(c.Dir); !os.IsNotExist(err) {
		t.Errorf("%s is left: %v", c.Dir, err)
	}
}

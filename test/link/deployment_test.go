package link

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// The tests of this file run the real sidecar.

// skew creates the tables of join, which then has the square of n rows. They are never analyzed.
func skew(db *testbed.DB, n int) *testbed.DB {
	db.Exec(fmt.Sprintf(`
		CREATE TABLE a (id serial PRIMARY KEY, k int); CREATE TABLE b (LIKE a INCLUDING ALL);
		INSERT INTO a (k) SELECT 1 FROM generate_series(1, %d); INSERT INTO b TABLE a`, n))
	return db
}

func TestEachDatabaseHasItsOwnSidecar(t *testing.T) {
	databases := map[float64]*testbed.DB{900: skew(testbed.New(t), 30), 1600: skew(testbed.New(t), 40)}
	for _, db := range databases {
		db.Init()
		db.Run()
	}
	for want, db := range databases {
		db.Wait()
		wantEqual(t, "estimate", db.Estimate(join), want)
	}
}

func TestHotStandbyAsksOverTLS(t *testing.T) {
	primary, address := skew(testbed.New(t), 30), freeAddress(t)
	authority := issue(t, primary.Cluster, "authority", nil)
	sidecar := issue(t, primary.Cluster, "sidecar", authority)
	primary.Init("--standby-address", address)
	standby := testbed.Open(t, testbed.StartCluster(t, cluster.Options{Primary: primary.Cluster}), primary.Name)
	primary.Run("--listen", address, "--tls-cert", sidecar.certFile, "--tls-key", sidecar.keyFile, "--tls-client-ca", authority.certFile)
	primary.Exec("INSERT INTO a (k) VALUES (1)")
	primary.Wait()

	standby.Exec("SET pgsketch.timeout = '60s'")
	wantStock(t, standby)
	present(standby, issue(t, standby.Cluster, "standby", authority), authority)
	wantEqual(t, "address", standby.Text("SHOW pgsketch.socket"), address)
	wantEqual(t, "estimate on the standby", standby.Estimate(join), 930)
	wantEqual(t, "estimate on the primary", primary.Estimate(join), 930)
	wantEqual(t, "streaming", standby.Bool("SELECT streaming FROM pgsketch.sidecar()"), true)
}

func TestSidecarAsAnotherOSUser(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can start a process as a third user")
	}
	const uid = 54321
	home, err := os.MkdirTemp("", "pgsketch-user-")
	testbed.Must(t, err)
	t.Cleanup(func() { os.RemoveAll(home) })
	testbed.Must(t, os.Chown(home, uid, uid))
	testbed.Must(t, os.Chmod(home, 0o755))

	db := skew(testbed.NewOn(t, testbed.StartCluster(t, cluster.Options{TCP: true})), 30)
	db.Init("--socket", filepath.Join(home, "new", "socket"))
	cmd := db.Command(t.Context(), "run", "--dsn", db.Cluster.TCPDSN(db.Name), "--state-dir", filepath.Join(home, "state"))
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uid, Gid: uid}, Pdeathsig: syscall.SIGKILL}
	cmd.Dir = home
	testbed.Must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // killed as the test ends
	db.Wait()
	db.Exec("SET pgsketch.timeout = '60s'")
	wantEqual(t, "estimate", db.Estimate(join), 900)

	configure(db, "sidecar_uid", fmt.Sprint(uid+1))
	db.Reconnect()
	wantStock(t, db)
	wantText(t, reasons(db, join), "has not announced itself")
}

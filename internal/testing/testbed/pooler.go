package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/pgsketch/pgsketch/internal/localpg/child"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
)

var poolers atomic.Int64

// Pooled starts a PgBouncer in transaction mode, with size connections to the server for each role, and
// returns a session through it. The commands run from that session go through it too.
func (db *DB) Pooled(size int, roles ...string) *DB {
	db.t.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program = "/usr/sbin/pgbouncer"
	}
	c, port := db.Cluster, 6432+poolers.Add(1) // only a part of its socket's name
	var users strings.Builder
	for _, role := range append(roles, cluster.Superuser) {
		fmt.Fprintf(&users, "%q \"\"\n", role)
	}
	usersFile, err := c.WriteFile(fmt.Sprint("pooler-users-", port), []byte(users.String()))
	Must(db.t, err)
	configFile, err := c.WriteFile(fmt.Sprint("pooler-", port), fmt.Appendf(nil, `[databases]
* = host=%[1]s port=%[2]d
[pgbouncer]
unix_socket_dir = %[1]s
listen_port = %[3]d
auth_type = trust
auth_file = %[4]s
pool_mode = transaction
default_pool_size = %[5]d
server_round_robin = 1
ignore_startup_parameters = options
`, c.SocketDir(), c.Port, port, usersFile, size))
	Must(db.t, err)

	cmd := exec.Command(program, "--quiet", configFile)
	cmd.Dir, cmd.Stderr = c.Dir, os.Stderr
	if os.Geteuid() == 0 {
		info, err := os.Stat(configFile)
		Must(db.t, err)
		owner := info.Sys().(*syscall.Stat_t)
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: owner.Uid, Gid: owner.Gid}}
	}
	process, err := child.Start(cmd, syscall.SIGKILL)
	if err != nil {
		db.t.Fatalf("start PgBouncer, which make test installs: %v", err)
	}
	db.t.Cleanup(func() { process.End(syscall.SIGKILL, Patience) })
	Eventually(db.t, "PgBouncer listens", func() bool {
		_, err := os.Stat(filepath.Join(c.SocketDir(), fmt.Sprint(".s.PGSQL.", port)))
		return err == nil
	})
	return db.session(fmt.Sprintf("%s port=%d", db.DSN, port))
}

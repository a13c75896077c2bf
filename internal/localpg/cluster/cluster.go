// Package cluster runs a throwaway PostgreSQL for the demo, tests and benchmarks.
//
// A cluster lives in one temporary directory, with a private copy of the server into which the
// extension is installed, so the system's PostgreSQL is only read. Under root the server runs as
// nobody. It ends when this process does. The methods that start and stop it are for one goroutine.
package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/localpg/child"
	"github.com/pgsketch/pgsketch/internal/localpg/pgxs"
)

// Superuser is the name of the role that initdb creates. The Unix socket trusts every role.
const Superuser = "postgres"

// Options describes a cluster. The zero value gives UTF-8, logical WAL and the extension preloaded.
type Options struct {
	// PGConfig picks the installation, as in pgxs.Find.
	PGConfig string
	// Settings go into postgresql.conf, after our defaults. The values are not quoted.
	Settings map[string]string
	// Encoding and Locale default to UTF8 and C.
	Encoding, Locale string
	// TCP also listens on a free port of 127.0.0.1, where roles need their password.
	TCP bool
	// NoExtension neither installs nor preloads the extension.
	NoExtension bool
	// Primary makes this cluster a hot standby of another.
	Primary *Cluster
}

// Cluster is a data directory and, while it runs, its server.
type Cluster struct {
	// Installation is the system's, for its client programs.
	Installation *pgxs.Installation
	// Dir holds everything, and is removed by Close. Callers may keep files in it.
	Dir  string
	Port int

	password string
	owner    *syscall.Credential // of the server; nil unless we are root
	claim    *os.File
	server   *child.Process
}

// Start creates a cluster and returns once it accepts connections.
func Start(ctx context.Context, options Options) (*Cluster, error) {
	installation, err := pgxs.Find(ctx, options.PGConfig)
	if err != nil {
		return nil, err
	}
	c := &Cluster{Installation: installation, Port: 5432, password: rand.Text()}
	if err := c.create(ctx, options); err != nil {
		return nil, errors.Join(cmp.Or(ctx.Err(), err), c.Close())
	}
	return c, nil
}

func (c *Cluster) create(ctx context.Context, options Options) error {
	if err := c.makeDirectories(); err != nil {
		return err
	}
	if err := c.makePrefix(ctx, !options.NoExtension); err != nil {
		return err
	}
	if err := c.makeData(ctx, options); err != nil {
		return err
	}
	if err := c.configure(options); err != nil {
		return err
	}
	return c.Resume(ctx)
}

func (c *Cluster) makeData(ctx context.Context, options Options) error {
	if primary := options.Primary; primary != nil {
		c.password = primary.password
		return c.runAsOwner(ctx, "pg_basebackup", "--pgdata", c.DataDir(), "--dbname", primary.DSN("postgres"),
			"--write-recovery-conf", "--checkpoint=fast", "--no-sync")
	}
	passwordFile, err := c.WriteFile("password", []byte(c.password))
	if err != nil {
		return err
	}
	return c.runAsOwner(ctx, "initdb", "--pgdata", c.DataDir(), "--username", Superuser, "--pwfile", passwordFile,
		"--auth-local=trust", "--auth-host=scram-sha-256", "--no-sync",
		"--encoding", cmp.Or(options.Encoding, "UTF8"), "--locale", cmp.Or(options.Locale, "C"))
}

func (c *Cluster) runAsOwner(ctx context.Context, program string, args ...string) error {
	cmd := c.asOwner(exec.CommandContext(ctx, c.Installation.Program(program), args...))
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, out)
	}
	return nil
}

func (c *Cluster) asOwner(cmd *exec.Cmd) *exec.Cmd {
	cmd.Dir = c.Dir
	cmd.Env = environWithoutPG()
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: c.owner}
	return cmd
}

func (c *Cluster) configure(options Options) error {
	settings := map[string]string{
		"listen_addresses":        "",
		"unix_socket_directories": c.SocketDir(),
		"wal_level":               "logical",
		"max_replication_slots":   "40",
		"max_wal_senders":         "40",
		"fsync":                   "off",
		"lc_messages":             "C",
	}
	if !options.NoExtension {
		settings["shared_preload_libraries"] = "pgsketch"
	}
	if options.TCP {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return fmt.Errorf("find a free port: %w", err)
		}
		c.Port = listener.Addr().(*net.TCPAddr).Port
		listener.Close()
		settings["listen_addresses"] = "127.0.0.1"
	}
	settings["port"] = strconv.Itoa(c.Port)
	maps.Copy(settings, options.Settings)

	file, err := os.OpenFile(filepath.Join(c.DataDir(), "postgresql.conf"), os.O_WRONLY|os.O_APPEND|syscall.O_NOFOLLOW, 0)
	if err != nil {
		return err
	}
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		fmt.Fprintf(&text, "%s = %s\n", name, quote(settings[name]))
	}
	_, err = file.WriteString(text.String())
	return errors.Join(err, file.Close())
}

// Close stops the server at once and removes all its files.
func (c *Cluster) Close() error {
	err := c.Stop(Immediate)
	if c.claim != nil {
		err = errors.Join(err, os.RemoveAll(c.Dir), c.claim.Close())
		c.claim = nil
	}
	return err
}

// DSN returns the superuser's connection string. Append " user=name" for another role.
func (c *Cluster) DSN(database string) string {
	return fmt.Sprintf("host=%s port=%d user=%s dbname=%s sslmode=disable options=''", quote(c.SocketDir()), c.Port, Superuser, quote(database))
}

// TCPDSN is DSN over the loopback interface, for a cluster started with Options.TCP.
func (c *Cluster) TCPDSN(database string) string {
	return c.DSN(database) + " host=127.0.0.1 password=" + c.password
}

// Env returns this process's environment with the PG variables replaced by those for a database.
func (c *Cluster) Env(database string) []string {
	return append(environWithoutPG(), "PGHOST="+c.SocketDir(), "PGPORT="+strconv.Itoa(c.Port), "PGUSER="+Superuser, "PGDATABASE="+database)
}

// Connect opens a superuser's connection.
func (c *Cluster) Connect(ctx context.Context, database string) (*pgx.Conn, error) {
	return pgx.Connect(ctx, c.DSN(database))
}

// CreateDatabase creates a database. The clauses, such as "ENCODING 'LATIN1'", are SQL.
func (c *Cluster) CreateDatabase(ctx context.Context, name string, clauses ...string) error {
	conn, err := c.Connect(ctx, "postgres")
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, "CREATE DATABASE "+pgx.Identifier{name}.Sanitize()+" TEMPLATE template0 "+strings.Join(clauses, " "))
	return err
}

func environWithoutPG() []string {
	return slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "PG") && !strings.HasPrefix(entry, "PG_")
	})
}

// quote suits both postgresql.conf and connection strings.
func quote(value string) string {
	return "'" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(value) + "'"
}

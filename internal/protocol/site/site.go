// Package site reads from a database where its sidecar is to listen and for whom, and records where it does.
package site

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sys/unix"
)

// MaxSocketPath is what fits in a sockaddr_un.
const MaxSocketPath = 107

// Identity names the one database that a sidecar serves, and the OS user of its server.
type Identity struct {
	System   uint64
	Database uint32
	UID      uint32
}

// Site is what the database says about where and whom to serve.
type Site struct {
	Identity
	// Address is what init was given, if anything.
	Address string

	socketDirectories string // the server's own
	port              string
}

// Read returns the site of the database that conn is connected to.
func Read(ctx context.Context, conn *pgx.Conn) (Site, error) {
	var (
		s      Site
		system int64
	)
	err := conn.QueryRow(ctx, `
		SELECT i.system_identifier, d.oid, i.uid, i.socket_directories, pg_catalog.current_setting('port'),
		       coalesce((SELECT value FROM pgsketch.config WHERE key = 'socket'), '')
		FROM pgsketch.server_identity() i, pg_catalog.pg_database d
		WHERE d.datname = pg_catalog.current_database()`,
	).Scan(&system, &s.Database, &s.UID, &s.socketDirectories, &s.port, &s.Address)
	if err != nil {
		return Site{}, fmt.Errorf("read what pgsketch init stored: %w", err)
	}
	s.System = uint64(system)
	return s, nil
}

// DefaultSocket names a socket in the first directory that we can write: the one that systemd gave
// us, the server's own, or /tmp. That is open to all, but whoever takes the name there gets no
// request, because the extension checks who listens.
func (s Site) DefaultSocket() string {
	name := fmt.Sprintf(".s.pgsketch.%s.%d.%04x", s.port, s.Database, uint16(s.System))
	for _, directory := range append([]string{os.Getenv("RUNTIME_DIRECTORY")}, strings.Split(s.socketDirectories, ",")...) {
		directory = strings.Trim(directory, ` "`)
		path := filepath.Join(directory, name)
		if filepath.IsAbs(path) && len(path) <= MaxSocketPath && unix.Access(directory, unix.W_OK|unix.X_OK) == nil {
			return path
		}
	}
	return filepath.Join("/tmp", name)
}

// Announce records the sidecar's address and OS user, which is how the extension finds and comes to trust it.
func Announce(ctx context.Context, conn *pgx.Conn, address string) error {
	if _, err := conn.Exec(ctx, "SELECT pgsketch.announce($1, $2)", address, os.Geteuid()); err != nil {
		return fmt.Errorf("announce the sidecar: %w", err)
	}
	return nil
}

package server

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sys/unix"
)

// identity names the one database that a sidecar serves, and the OS user of its server.
type identity struct {
	system   uint64
	database uint32
	uid      uint32
}

// site is what the database says about where and whom to serve.
type site struct {
	identity
	address           string // what init was given, if anything
	socketDirectories string // the server's own
	port              string
}

func readSite(ctx context.Context, conn *pgx.Conn) (site, error) {
	var (
		s      site
		system int64
	)
	err := conn.QueryRow(ctx, `
		SELECT i.system_identifier, d.oid, i.uid, i.socket_directories, pg_catalog.current_setting('port'),
		       coalesce((SELECT value FROM pgsketch.config WHERE key = 'socket'), '')
		FROM pgsketch.server_identity() i, pg_catalog.pg_database d
		WHERE d.datname = pg_catalog.current_database()`,
	).Scan(&system, &s.database, &s.uid, &s.socketDirectories, &s.port, &s.address)
	if err != nil {
		return site{}, fmt.Errorf("read what pgsketch init stored: %w", err)
	}
	s.system = uint64(system)
	return s, nil
}

// defaultSocket names a socket in the first directory that we can write: the one that systemd gave
// us, the server's own, or /tmp. That is open to all, but whoever takes the name there gets no
// request, because the extension checks who listens.
func (s site) defaultSocket() string {
	name := fmt.Sprintf(".s.pgsketch.%s.%d.%04x", s.port, s.database, uint16(s.system))
	for _, directory := range append([]string{os.Getenv("RUNTIME_DIRECTORY")}, strings.Split(s.socketDirectories, ",")...) {
		directory = strings.Trim(directory, ` "`)
		path := filepath.Join(directory, name)
		if isPath(path) && len(path) <= maxSocketPath && unix.Access(directory, unix.W_OK|unix.X_OK) == nil {
			return path
		}
	}
	return filepath.Join("/tmp", name)
}

// Announce records the socket and our OS user in the database, which is how the extension finds and
// comes to trust us. Call it after every reconnection: the database may have been replaced.
func (s *Server) Announce(ctx context.Context, conn *pgx.Conn) error {
	site, err := readSite(ctx, conn)
	if err != nil {
		return err
	}
	s.serves.Store(&site.identity)
	if _, err := conn.Exec(ctx, "SELECT pgsketch.announce($1, $2)", s.Address(), os.Geteuid()); err != nil {
		return fmt.Errorf("announce the sidecar: %w", err)
	}
	return nil
}

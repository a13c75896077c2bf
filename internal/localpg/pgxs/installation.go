// Package pgxs finds a PostgreSQL installation and builds the embedded extension for it.
package pgxs

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

// The major versions that the extension supports.
const (
	OldestMajor = 15
	NewestMajor = 19
)

// Installation is what pg_config says of one PostgreSQL.
type Installation struct {
	PGConfig string
	Version  string // such as "PostgreSQL 15.20"
	Major    int
	BinDir   string
	LibDir   string // of loadable modules
	ShareDir string

	includeDir, makefile string
}

// Find describes the installation of pgConfig. When that is empty it takes $PG_CONFIG, or else the
// newest supported server that is installed.
func Find(ctx context.Context, pgConfig string) (*Installation, error) {
	if pgConfig == "" {
		pgConfig = os.Getenv("PG_CONFIG")
	}
	if pgConfig != "" {
		return describe(ctx, pgConfig)
	}
	candidates := []string{"pg_config"}
	for _, pattern := range []string{"/usr/lib/postgresql/*/bin/pg_config", "/usr/pgsql-*/bin/pg_config"} {
		matches, _ := filepath.Glob(pattern)
		candidates = append(candidates, matches...)
	}
	var newest *Installation
	for _, candidate := range candidates {
		found, err := describe(ctx, candidate)
		if err == nil && exists(found.Program("postgres")) && (newest == nil || found.Major > newest.Major) {
			newest = found
		}
	}
	if newest == nil {
		return nil, errors.Join(ctx.Err(), fmt.Errorf("found no PostgreSQL server of version %d to %d; name its pg_config in PG_CONFIG, "+
			"or install one: sudo apt-get install postgresql postgresql-server-dev-all", OldestMajor, NewestMajor))
	}
	return newest, nil
}

func describe(ctx context.Context, pgConfig string) (*Installation, error) {
	path, err := exec.LookPath(pgConfig)
	if err == nil {
		path, err = filepath.Abs(path)
	}
	if err != nil {
		return nil, fmt.Errorf("find pg_config: %w", err)
	}
	out, err := exec.CommandContext(ctx, path, "--version", "--bindir", "--pkglibdir", "--sharedir", "--includedir-server", "--pgxs").Output()
	if err != nil {
		return nil, fmt.Errorf("run %s: %w", path, err)
	}
	lines := strings.Split(strings.TrimSpace(string(out)), "\n")
	number, ok := strings.CutPrefix(lines[0], "PostgreSQL ")
	if !ok || len(lines) != 6 {
		return nil, fmt.Errorf("%s does not answer as pg_config does", path)
	}
	number, _, _ = strings.Cut(number, " ")
	major, _ := strconv.Atoi(number[:len(number)-len(strings.TrimLeft(number, "0123456789"))])
	if major < OldestMajor || major > NewestMajor {
		return nil, fmt.Errorf("%s belongs to PostgreSQL %s; pgsketch supports %d to %d", path, number, OldestMajor, NewestMajor)
	}
	return &Installation{
		PGConfig: path, Version: "PostgreSQL " + number, Major: major,
		BinDir: lines[1], LibDir: lines[2], ShareDir: lines[3], includeDir: lines[4], makefile: lines[5],
	}, nil
}

// Program returns the path of one of the installation's programs, such as psql.
func (in *Installation) Program(name string) string { return filepath.Join(in.BinDir, name) }

// checkTools names what is missing to compile an extension.
func (in *Installation) checkTools() error {
	var missing []string
	for _, tool := range []string{"make", "cc"} {
		if _, err := exec.LookPath(tool); err != nil {
			missing = append(missing, tool)
		}
	}
	if !exists(filepath.Join(in.includeDir, "postgres.h")) || !exists(in.makefile) {
		missing = append(missing, "the server headers of "+in.Version)
	}
	if len(missing) == 0 {
		return nil
	}
	return fmt.Errorf("building the extension needs %s; on Debian or Ubuntu: "+
		"sudo apt-get install make gcc libssl-dev postgresql-server-dev-%d", strings.Join(missing, ", "), in.Major)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

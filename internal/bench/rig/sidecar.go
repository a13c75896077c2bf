package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/localpg/launch"
)

const (
	// settleTime bounds the first snapshot of the largest data set.
	settleTime = time.Hour
	pollPause  = 10 * time.Millisecond
	stopTime   = 30 * time.Second
)

var errEnded = errors.New("the sidecar ended")

// command drops the caller's PGSKETCH_ variables, which may name a real sidecar's state or socket.
func (db *Database) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, db.server.binary, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "PGSKETCH_") })
	cmd.Env = append(cmd.Env, "PGSKETCH_DSN="+db.DSN)
	return cmd
}

// Init runs pgsketch init with the given joins and further flags.
func (db *Database) Init(ctx context.Context, joins []string, flags ...string) error {
	// Connect proves that the connection string leads to the scratch database.
	if err := db.With(ctx, func(*pgx.Conn) error { return nil }); err != nil {
		return err
	}
	args := append([]string{"init"}, flags...)
	for _, join := range joins {
		args = append(args, "--join", join)
	}
	if out, err := db.command(ctx, args...).CombinedOutput(); err != nil {
		return errors.Join(ctx.Err(), fmt.Errorf("pgsketch init: %w\n%s", err, out))
	}
	return nil
}

func (db *Database) path(suffix string) string { return filepath.Join(db.server.dir, db.name+suffix) }

// Follow replaces the sidecar with one that has no state and has seen no query. It returns how long
// that took to become ready.
func (db *Database) Follow(ctx context.Context, flags ...string) (time.Duration, error) {
	db.Unfollow()
	if err := os.RemoveAll(db.path(".state")); err != nil {
		return 0, err
	}
	return db.Resume(ctx, flags...)
}

// Resume is Follow from the last sidecar's checkpoint, if there is one. Only the caches start cold.
func (db *Database) Resume(ctx context.Context, flags ...string) (time.Duration, error) {
	db.Unfollow()
	start := time.Now()
	sidecar, err := launch.Start(db.command(context.WithoutCancel(ctx)), db.path(".state"), db.path(".log"), flags...)
	if err != nil {
		return 0, err
	}
	db.sidecar = sidecar
	err = db.Settle(ctx)
	return time.Since(start), err
}

// Settle waits until the sidecar has applied all that is committed and has no build pending.
func (db *Database) Settle(ctx context.Context) error {
	deadline := time.Now().Add(settleTime)
	return db.With(ctx, func(conn *pgx.Conn) error {
		for {
			var settled bool
			if err := conn.QueryRow(ctx, "SELECT pgsketch.sync('1 s')").Scan(&settled); settled || err != nil {
				return err
			}
			select {
			case <-db.sidecar.Done():
				return db.sidecar.WithLog(errEnded)
			case <-time.After(pollPause):
			}
			if time.Now().After(deadline) {
				return db.sidecar.WithLog(fmt.Errorf("the sidecar is not ready after %s", settleTime))
			}
		}
	})
}

// Unfollow stops the sidecar, if one runs.
func (db *Database) Unfollow() {
	if db.sidecar != nil {
		db.sidecar.Stop(stopTime)
	}
	db.sidecar = nil
}

var peakResident = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// PeakMemory returns the most bytes that the sidecar has had resident.
func (db *Database) PeakMemory() (int64, error) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", db.sidecar.PID()))
	match := peakResident.FindSubmatch(status)
	if match == nil {
		return 0, db.sidecar.WithLog(errEnded)
	}
	kibibytes, err := strconv.ParseInt(string(match[1]), 10, 64)
	return kibibytes << 10, err
}

package testbed

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
)

var buildBinary = sync.OnceValues(func() (string, error) {
	path := filepath.Join(shared.dir, "pgsketch")
	// Unlike go build, go run caches what it links, so the packages of one test run share that work.
	args := []string{"run", "-exec", "install -t '" + shared.dir + "'"}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	if out, err := exec.Command("go", append(args, "github.com/pgsketch/pgsketch/cmd/pgsketch")...).CombinedOutput(); err != nil {
		return "", fmt.Errorf("build pgsketch: %w\n%s", err, out)
	}
	return path, os.Chmod(shared.dir, 0o755)
})

// Binary returns the path of the pgsketch binary. It is built once, with the race detector if the
// tests have it, and any user can run it.
func Binary(t testing.TB) string {
	t.Helper()
	needMain(t)
	path, err := buildBinary()
	Must(t, err)
	return path
}

// FirstRelease builds the binary of release 1.0 from the repository's history.
func FirstRelease(t testing.TB) string {
	t.Helper()
	// With -trimpath a later run finds the packages in the build cache.
	const script = `git -C "$(dirname "$(go env GOMOD)")" archive -o "$1/source.tar" 72c5798 &&
		cd "$1" && tar -xf source.tar && go build -trimpath -o pgsketch ./cmd/pgsketch`
	dir := t.TempDir()
	if out, err := exec.CommandContext(t.Context(), "sh", "-c", script, "sh", dir).CombinedOutput(); err != nil {
		t.Fatalf("build the first release, which a shallow clone lacks until git fetch --unshallow: %v\n%s", err, out)
	}
	return filepath.Join(dir, "pgsketch")
}

// Result is what a command left behind.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// String returns all of it, for a failure's message.
func (r Result) String() string { return fmt.Sprintf("exit %d\n%s%s", r.Code, r.Stdout, r.Stderr) }

// Command prepares a run of pgsketch against the database. It is killed when ctx ends.
func (db *DB) Command(ctx context.Context, args ...string) *exec.Cmd {
	db.t.Helper()
	cmd := exec.CommandContext(ctx, Binary(db.t), args...)
	cmd.Env = append(db.Cluster.Env(db.Name), "PGSKETCH_DSN="+db.DSN, "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	return cmd
}

// Capture runs a command to its end, whatever its exit code.
func Capture(t testing.TB, cmd *exec.Cmd) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	var exit *exec.ExitError
	if err := cmd.Run(); err != nil && !errors.As(err, &exit) {
		t.Fatal(err)
	}
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: cmd.ProcessState.ExitCode()}
}

// Try runs pgsketch against the database, whatever its exit code.
func (db *DB) Try(args ...string) Result {
	db.t.Helper()
	Binary(db.t)
	ctx, cancel := context.WithTimeout(db.t.Context(), 2*Patience)
	defer cancel()
	return Capture(db.t, db.Command(ctx, args...))
}

// CLI runs pgsketch, which must succeed, and returns its standard output.
func (db *DB) CLI(args ...string) string {
	db.t.Helper()
	result := db.Try(args...)
	if result.Code != 0 {
		db.t.Fatalf("pgsketch %s: %s", strings.Join(args, " "), result)
	}
	return result.Stdout
}

// Init runs pgsketch init.
func (db *DB) Init(flags ...string) string {
	db.t.Helper()
	return db.CLI(append([]string{"init"}, flags...)...)
}

// Wait returns once the sidecar has applied all that is committed and has no build pending.
func (db *DB) Wait() {
	db.t.Helper()
	db.CLI("status", "--wait", Patience.String())
}

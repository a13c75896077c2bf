package testbed

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/pgsketch/pgsketch/internal/localpg/launch"
)

// Sidecar is a pgsketch run that can be stopped and started again on the same state.
type Sidecar struct {
	StateDir string
	// Flags and Env are added to the command at each Start.
	Flags, Env []string
	// Binary, if not empty, is run in place of this tree's.
	Binary string

	db      *DB
	logPath string
	process *launch.Sidecar
}

// Run starts a sidecar with a new state directory. It does not wait for it: Wait does.
func (db *DB) Run(flags ...string) *Sidecar {
	db.t.Helper()
	s := db.Sidecar(flags...)
	s.Start()
	return s
}

// Sidecar is Run without the Start.
func (db *DB) Sidecar(flags ...string) *Sidecar {
	dir := db.t.TempDir()
	s := &Sidecar{StateDir: filepath.Join(dir, "state"), Flags: flags, db: db, logPath: filepath.Join(dir, "log")}
	db.t.Cleanup(func() {
		if s.process != nil {
			s.process.Signal(syscall.SIGCONT)
			if !s.process.Stop(Patience) {
				db.t.Error("the sidecar ignored SIGTERM")
			}
		}
		if log := s.Log(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "\ngoroutine ") {
			db.t.Errorf("the sidecar crashed:\n%s", log)
		} else if db.t.Failed() {
			db.t.Logf("the sidecar's log ends:\n%s", lastLines(log, 40))
		}
	})
	return s
}

// Start starts a sidecar that is not running.
func (s *Sidecar) Start() {
	t := s.db.t
	t.Helper()
	cmd := s.db.Command(context.Background())
	cmd.Path, cmd.Env = cmp.Or(s.Binary, cmd.Path), append(cmd.Env, s.Env...)
	process, err := launch.Start(cmd, s.StateDir, s.logPath, s.Flags...)
	Must(t, err)
	s.process = process
}

// Stop sends SIGTERM and expects a clean exit.
func (s *Sidecar) Stop() {
	s.db.t.Helper()
	s.process.Signal(syscall.SIGTERM)
	if err := s.Exit(); err != nil {
		s.db.t.Fatalf("the sidecar ended with %v", err)
	}
}

// Kill sends SIGKILL and waits for the end.
func (s *Sidecar) Kill() { s.process.End(syscall.SIGKILL, Patience) }

// Exit waits for the sidecar to end by itself, and returns its error.
func (s *Sidecar) Exit() error {
	s.db.t.Helper()
	Eventually(s.db.t, "the sidecar ends", func() bool { return !s.Running() })
	return s.process.Wait()
}

// Running reports whether the process has not ended.
func (s *Sidecar) Running() bool {
	select {
	case <-s.process.Done():
		return false
	default:
		return true
	}
}

// Signal sends a signal, such as SIGSTOP.
func (s *Sidecar) Signal(signal syscall.Signal) { s.process.Signal(signal) }

// PID returns the process ID.
func (s *Sidecar) PID() int { return s.process.PID() }

// Log returns what all its runs have written.
func (s *Sidecar) Log() string {
	data, _ := os.ReadFile(s.logPath)
	return string(data)
}

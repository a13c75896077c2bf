// Package launch runs "pgsketch run" as a child process, for the demo, the benchmarks and the tests.
package launch

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/pgsketch/pgsketch/internal/localpg/child"
)

// Sidecar is a started sidecar. It never outlives this process.
type Sidecar struct {
	*child.Process
	logPath string
}

// Start runs a sidecar on stateDir. pgsketch is the bare command, with its environment. The sidecar's
// output is added to the file at logPath.
func Start(pgsketch *exec.Cmd, stateDir, logPath string, flags ...string) (*Sidecar, error) {
	log, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	pgsketch.Args = append(append(pgsketch.Args, "run", "--state-dir", stateDir), flags...)
	pgsketch.Stdout, pgsketch.Stderr = log, log
	process, err := child.Start(pgsketch, syscall.SIGKILL)
	if err != nil {
		return nil, err
	}
	return &Sidecar{Process: process, logPath: logPath}, nil
}

// Stop asks the sidecar to end, and reports whether it did within patience. If not, it is killed.
func (s *Sidecar) Stop(patience time.Duration) bool {
	if s.End(syscall.SIGTERM, patience) {
		return true
	}
	s.End(syscall.SIGKILL, patience)
	return false
}

// WithLog adds the end of the sidecar's log to an error.
func (s *Sidecar) WithLog(err error) error {
	const tailBytes = 2000
	log, _ := os.ReadFile(s.logPath)
	return fmt.Errorf("%w; its log ends:\n%s", err, bytes.TrimSpace(log[max(0, len(log)-tailBytes):]))
}

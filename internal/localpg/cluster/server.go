package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/pgsketch/pgsketch/internal/localpg/child"
)

// Shutdown is a way to stop the server, as in pg_ctl's --mode.
type Shutdown syscall.Signal

const (
	// Fast ends the sessions, waits for replication to catch up and writes a checkpoint.
	Fast = Shutdown(syscall.SIGINT)
	// Immediate quits at once, and the next start recovers from the WAL.
	Immediate = Shutdown(syscall.SIGQUIT)
)

const (
	startPatience = 2 * time.Minute
	stopPatience  = time.Minute
	pollInterval  = 20 * time.Millisecond
)

// Resume starts a stopped server and returns once it accepts connections.
func (c *Cluster) Resume(ctx context.Context) error {
	if c.server != nil {
		return errors.New("the server is already running")
	}
	log, err := os.OpenFile(c.logPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := c.asOwner(exec.Command(filepath.Join(c.Prefix(), c.Installation.Program("postgres")), "-D", c.DataDir()))
	cmd.Stdout, cmd.Stderr = log, log
	if c.server, err = child.Start(cmd, syscall.Signal(Immediate)); err != nil {
		return fmt.Errorf("start the server (TMPDIR must allow programs to run): %w", err)
	}

	ctx, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	for {
		conn, err := c.Connect(ctx, "postgres")
		if err == nil {
			return conn.Close(ctx)
		}
		select {
		case <-c.server.Done():
			c.server = nil
			return fmt.Errorf("the server did not start:\n%s", c.Log())
		case <-ctx.Done():
			return fmt.Errorf("wait for the server: %w", err)
		case <-time.After(pollInterval):
		}
	}
}

// Stop shuts the server down, if it runs. One that does not stop is killed, and that is an error.
func (c *Cluster) Stop(mode Shutdown) error {
	if c.server != nil && !c.server.End(syscall.Signal(mode), stopPatience) {
		c.Crash()
		return fmt.Errorf("the server did not shut down within %s", stopPatience)
	}
	c.server = nil
	return nil
}

// Restart is a fast shutdown and a start.
func (c *Cluster) Restart(ctx context.Context) error {
	if err := c.Stop(Fast); err != nil {
		return err
	}
	return c.Resume(ctx)
}

// Crash kills every process of the server, giving none a chance to clean up.
func (c *Cluster) Crash() {
	if c.server == nil {
		return
	}
	c.server.Signal(syscall.SIGSTOP) // so that it starts no more children
	for {
		children := liveChildren(c.server.PID())
		if len(children) == 0 {
			break
		}
		for _, pid := range children {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
		time.Sleep(pollInterval)
	}
	c.server.End(syscall.SIGKILL, stopPatience)
	c.server = nil
}

// liveChildren reads /proc because each backend leaves its parent's process group.
func liveChildren(parent int) []int {
	var children []int
	paths, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range paths {
		stat, _ := os.ReadFile(path)
		fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:]) // state, parent, ...
		if len(fields) > 1 && string(fields[0]) != "Z" && string(fields[1]) == strconv.Itoa(parent) {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			children = append(children, pid)
		}
	}
	return children
}

//go:build !race

// These tests are the slowest, and the race detector would learn nothing new from them.

package cli

import (
	"bufio"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/child"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/localpg/pgxs"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var codeBlock = regexp.MustCompile("(?s)```(\\w+)\n(.*?)```")

// newcomer types the commands of the getting-started page.
type newcomer struct {
	t       *testing.T
	db      *testbed.DB
	clone   string
	env     []string
	sidecar *child.Process
	seen    strings.Builder
}

func TestGettingStarted(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/getting-started.md")
	testbed.Must(t, err)
	server := testbed.StartCluster(t, cluster.Options{NoExtension: true, Settings: map[string]string{"wal_level": "replica"}})
	db, home := testbed.NewOn(t, server), t.TempDir()
	expect(t, db.Try("check"), no, "does not have the extension's files")
	expect(t, db.Try("init"), failure, "install-extension")

	n := &newcomer{t: t, db: db, clone: copyClone(t), env: append(server.Env(db.Name),
		"GOBIN="+home+"/bin", "PATH="+home+"/bin:"+os.Getenv("PATH"), "XDG_STATE_HOME="+home, "PGSKETCH_DESTDIR="+server.Prefix())}
	for _, block := range codeBlock.FindAllStringSubmatch(string(page), -1) {
		switch language, text := block[1], block[2]; language {
		case "sh":
			for line := range strings.Lines(text) {
				n.enter(strings.TrimSpace(line))
			}
		case "sql":
			n.note(client(t, db, text, "psql", "-X", "-v", "ON_ERROR_STOP=1"))
		case "text":
			if !strings.Contains(n.seen.String(), text) {
				t.Errorf("the page shows\n%sbut the commands printed\n%s", text, &n.seen)
			}
		}
	}
	expect(t, testbed.Result{Stdout: n.seen.String()}, success, "pgsketch.mode is observe", "rows=40010", "Rows Estimated by pgsketch: a o")
	testbed.Must(t, n.sidecar.Wait())
	if left, _ := filepath.Glob(filepath.Join(home, "pgsketch", "*")); len(left) > 0 {
		t.Errorf("drop left %v", left)
	}
}

// enter runs one line. The test's own server stands in for the system's, and needs no sudo.
func (n *newcomer) enter(line string) {
	t := n.t
	cmd := exec.CommandContext(t.Context(), "sh", "-c", "exec "+strings.TrimSuffix(strings.TrimPrefix(line, "sudo "), "&"))
	cmd.Env, cmd.Dir = n.env, n.clone
	switch {
	case line == "sudo systemctl restart postgresql":
		testbed.Must(t, n.db.Cluster.Restart(t.Context()))
	case strings.HasPrefix(line, "sudo ") && !strings.HasSuffix(line, " install-extension"):
		t.Fatalf("there is no stand-in for: %s", line)
	case strings.HasSuffix(line, "&"):
		var err error
		n.sidecar, err = child.Start(cmd, syscall.SIGKILL)
		testbed.Must(t, err)
	default:
		n.note(testbed.Capture(t, cmd))
	}
	if strings.HasPrefix(line, "go install") {
		testbed.Must(t, os.RemoveAll(n.clone))
		n.clone = t.TempDir()
	}
}

func (n *newcomer) note(result testbed.Result) {
	n.t.Helper()
	expect(n.t, result, success)
	n.seen.WriteString(result.Stdout)
}

func copyClone(t *testing.T) string {
	t.Helper()
	source, clone := os.DirFS("../.."), t.TempDir()
	testbed.Must(t, fs.WalkDir(source, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (name == ".git" || name == "bin" || name == "dist"):
			return fs.SkipDir
		case entry.IsDir():
			return os.MkdirAll(filepath.Join(clone, name), 0o755)
		case entry.Type().IsRegular() && name != ".git":
			return pgxs.CopyFile(filepath.Join(clone, name), filepath.Join("../..", name))
		}
		return nil
	}))
	return clone
}

// demoCommand returns a demo that runs outside the clone.
func demoCommand(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), testbed.Binary(t), append([]string{"demo"}, args...)...)
	cmd.Dir = t.TempDir()
	return cmd
}

var clusterDir = regexp.MustCompile(`/\S*pgsketch-cluster-\d+`)

func expectCleanedUp(t *testing.T, output string) {
	t.Helper()
	dir := clusterDir.FindString(output)
	if _, err := os.Stat(dir); dir == "" || !os.IsNotExist(err) {
		t.Errorf("the demo left %q: %v", dir, err)
	}
	commands, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range commands {
		if command, _ := os.ReadFile(path); strings.Contains(string(command), dir+"/") {
			t.Errorf("the demo left a process: %q", command)
		}
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	result := testbed.Capture(t, demoCommand(t))
	expect(t, result, success, "sample of", "Nested Loop", "Hash Join", "exact", "sketch+fft", "after", "spent on planning", "Faster (", "too quickly to repay")
	expectCleanedUp(t, result.Stdout)
}

func TestDemoCleansUpAfterCtrlC(t *testing.T) {
	t.Parallel()
	cmd := demoCommand(t)
	stdout, err := cmd.StdoutPipe()
	testbed.Must(t, err)
	testbed.Must(t, cmd.Start())
	var output string
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		output += lines.Text() + "\n"
		if strings.Contains(lines.Text(), "Started a throwaway") {
			testbed.Must(t, cmd.Process.Signal(os.Interrupt))
		}
	}
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 130 {
		t.Errorf("%v\n%s", err, output)
	}
	expectCleanedUp(t, output)
}

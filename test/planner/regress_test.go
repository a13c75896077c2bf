package planner

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// TestRegress runs the extension's pg_regress tests, as make installcheck does.
func TestRegress(t *testing.T) {
	t.Parallel()
	server, out := testbed.Cluster(t), t.TempDir()
	makefile, err := filepath.Abs("../../extension/Makefile")
	testbed.Must(t, err)
	cmd := exec.CommandContext(t.Context(), "make", "-s", "-C", out, "-f", makefile, "installcheck", "PG_CONFIG="+server.Installation.PGConfig)
	cmd.Env = append(server.Env("postgres"), "MAKEFLAGS=")
	if result := testbed.Capture(t, cmd); result.Code != 0 {
		diffs, _ := os.ReadFile(filepath.Join(out, "regression.diffs"))
		t.Errorf("%s\n%s", result, diffs)
	}
}

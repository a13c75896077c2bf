package cli

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// alone runs pgsketch with nothing in its environment but env, and a directory with no server for a host.
func alone(t *testing.T, env []string, args ...string) testbed.Result {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testbed.Binary(t), args...)
	cmd.Env = append([]string{"PGHOST=" + t.TempDir(), "HOME=" + t.TempDir(), "GORACE=atexit_sleep_ms=0"}, env...)
	return testbed.Capture(t, cmd)
}

func TestCommandLine(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		line string
		code int
		want string
	}{
		{"--version", success, "pgsketch "},
		{"completion bash", success, "complete -o default"},
		{"__complete top --kind s", success, "staying"},
		{"statsu", usage, "Did you mean this? status"},
		{"status --wait soon", usage, "--wait"},
		{"status extra", usage, "extra"},
		{"run --memory 1024", usage, "--memory 1KiB is too little"},
		{"run --keep-rows -1", usage, "negative"},
		{"run --width 1000", usage, "power of two"},
		{"run --log-format xml", usage, "neither text nor json"},
		{"run --tls-cert x", usage, "without --listen"},
		{"check", failure, "PGHOST"},
		{"install-extension --pg-config /nowhere", failure, "/nowhere"},
		{"demo --from /nowhere", failure, "/nowhere"},
	} {
		expect(t, alone(t, nil, strings.Fields(c.line)...), c.code, c.want)
	}
	expect(t, alone(t, []string{"PGSKETCH_KEEP_ROWS=many"}, "run"), usage, "PGSKETCH_KEEP_ROWS")

	for _, dsn := range []string{"password=hunter2", "password=hunter2 port=x", "postgres://me:hunter2@/db?sslmode=x"} {
		if result := alone(t, nil, "status", "--dsn", dsn); result.Code == success || strings.Contains(result.String(), "hunter2") {
			t.Errorf("%s: %s", dsn, result)
		}
	}
}

func TestConnectionsFollowLibpq(t *testing.T) {
	db := newShop(t)
	server := []string{"PGHOST=" + db.Cluster.SocketDir(), "PGUSER=postgres"}
	services := filepath.Join(t.TempDir(), "services")
	testbed.Must(t, os.WriteFile(services, fmt.Appendf(nil, "[shop]\nhost=%s\nuser=postgres\ndbname=%s\n", db.Cluster.SocketDir(), db.Name), 0o600))

	want := "database " + db.Name
	expect(t, alone(t, append(server, "PGDATABASE="+db.Name), "check"), success, want)
	expect(t, alone(t, server, "check", "-d", db.Name), success, want)
	expect(t, alone(t, []string{"PGSERVICEFILE=" + services, "PGSERVICE=shop"}, "check"), success, want)
	expect(t, alone(t, []string{"PGSKETCH_DSN=dbname=other"}, "check", "--dsn", "postgres://postgres@/"+db.Name+"?host="+db.Cluster.SocketDir()), success, want)

	variables := []string{"PGSKETCH_DSN=" + db.DSN, "PGSKETCH_DRY_RUN=true", "PGSKETCH_JOIN=orders.id=accounts.id,orders.account_id=accounts.id"}
	expect(t, alone(t, variables, "init"), success, "Nothing was changed", "2 declared")
}

func TestReferenceHasEveryFlag(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/reference.md")
	testbed.Must(t, err)
	common := []string{"--help", "--dsn", "--host", "--port", "--username"}
	for _, verb := range strings.Fields("demo install-extension check init run status report compare pin explain top verify drop") {
		_, section, _ := strings.Cut(string(page), "\n### "+verb+"\n")
		section, _, _ = strings.Cut(section, "\n#")
		_, flags, _ := strings.Cut(alone(t, nil, verb, "--help").Stdout, "Flags:")
		for _, match := range regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[a-z-]+)`).FindAllStringSubmatch(flags, -1) {
			if flag := match[1]; !slices.Contains(common, flag) && !strings.Contains(section, flag) {
				t.Errorf("docs/reference.md lacks %s %s", verb, flag)
			}
		}
	}
}

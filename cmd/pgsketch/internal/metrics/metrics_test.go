package metrics

import (
	"context"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
)

func get(t *testing.T, s Snapshot, path string) (int, string) {
	t.Helper()
	endpoint, err := Listen("0")
	if err != nil {
		t.Fatal(err)
	}
	if !strings.HasPrefix(endpoint.Address(), "127.0.0.1:") {
		t.Fatalf("a bare port listens on %s", endpoint.Address())
	}
	done := make(chan error)
	statements := func(context.Context) ([]VerdictTotals, error) {
		return []VerdictTotals{{"faster", 2, 3000, 20}, {"reverted", 1, -500, 10}}, nil
	}
	go func() { done <- endpoint.Serve(t.Context(), func() Snapshot { return s }, statements) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	response, err := http.Get("http://" + endpoint.Address() + path)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(body)
}

var example = Snapshot{
	Status: wire.Status{Streaming: true, Lag: 1500 * time.Millisecond, Tables: []wire.TableStatus{
		{OID: 1, State: "ready", Rows: 42}, {OID: 2, State: "stale"}, {OID: 3},
	}},
	TableNames: map[uint32]string{1: "public.caf\xe9", 2: "public.caf\xe8"},
}

func TestMetrics(t *testing.T) {
	_, body := get(t, example, "/metrics")
	for _, want := range []string{
		"pgsketch_lag_seconds 1.5",
		"pgsketch_saved_seconds 2.5",
		`pgsketch_statements{verdict="faster"} 2`,
		`pgsketch_statements{verdict="short"} 0`,
		`pgsketch_table_rows{oid="1",table="public.caf?"} 42`,
		`pgsketch_table_state{oid="2",state="stale",table="public.caf?"} 1`,
		`pgsketch_table_state{oid="3",state="stale",table="3"} 0`,
	} {
		if !strings.Contains(body, want+"\n") {
			t.Errorf("no %s in\n%s", want, body)
		}
	}
}

func TestHealthFollowsStreaming(t *testing.T) {
	up, _ := get(t, example, "/healthz")
	down, _ := get(t, Snapshot{}, "/healthz")
	if up != http.StatusOK || down != http.StatusServiceUnavailable {
		t.Errorf("streaming gives %d, and not streaming %d", up, down)
	}
}

func TestAlertsAndManualMatchTheMetrics(t *testing.T) {
	_, body := get(t, example, "/metrics")
	read := func(path string) string {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	for _, name := range regexp.MustCompile(`pgsketch_\w+`).FindAllString(read("../../../../packaging/alerts.yml"), -1) {
		if !strings.Contains(body, "# TYPE "+name+" ") {
			t.Errorf("an alert uses %s, which is not served", name)
		}
	}
	manual := read("../../../../docs/monitoring.md")
	for _, match := range regexp.MustCompile(`# TYPE (pgsketch_\w+)`).FindAllStringSubmatch(body, -1) {
		if !strings.Contains(manual, "`"+match[1]+"`") {
			t.Errorf("the manual lacks %s", match[1])
		}
	}
}

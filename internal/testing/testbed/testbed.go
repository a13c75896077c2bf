// Package testbed gives tests a real PostgreSQL and the real pgsketch binary. Every helper fails the
// test on an error, and everything that a test starts ends with it.
package testbed

import (
	"context"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
)

// Patience bounds every wait. It is long because tests share their machine.
const Patience = 2 * time.Minute

// shared is what the tests of one package have in common.
var shared struct {
	options cluster.Options
	dir     string

	once    sync.Once
	cluster *cluster.Cluster
	err     error
}

// Main runs a package's tests, from its TestMain. The options are for the cluster that they share,
// which starts when the first of them needs it.
func Main(m *testing.M, options cluster.Options) {
	os.Exit(run(m, options))
}

func run(m *testing.M, options cluster.Options) int {
	dir, err := os.MkdirTemp("", "pgsketch-test-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(dir)
	shared.options, shared.dir = options, dir
	code := m.Run()
	if shared.cluster != nil {
		if err := shared.cluster.Close(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
	}
	return code
}

// Cluster returns the package's shared cluster.
func Cluster(t testing.TB) *cluster.Cluster {
	t.Helper()
	needMain(t)
	shared.once.Do(func() { shared.cluster, shared.err = cluster.Start(context.Background(), shared.options) })
	Must(t, shared.err)
	return shared.cluster
}

// StartCluster starts a cluster for one test, which may stop or reconfigure it.
func StartCluster(t testing.TB, options cluster.Options) *cluster.Cluster {
	t.Helper()
	c, err := cluster.Start(t.Context(), options)
	Must(t, err)
	t.Cleanup(func() { Must(t, c.Close()) })
	return c
}

func needMain(t testing.TB) {
	t.Helper()
	if shared.dir == "" {
		t.Fatal("this package's TestMain must call testbed.Main")
	}
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits for a condition, which what describes.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting after %s: %s", Patience, what)
		}
		time.Sleep(25 * time.Millisecond)
	}
}

package faults

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var (
	rounds = flag.Int("rounds", 1, "how often each fault meets each phase, under each setting")
	seed   = flag.Uint64("seed", 1, "seed of the writes and faults")
)

// run is one setting's share of the fault test.
type run struct {
	*workload
	proxy   *proxy
	random  *rand.Rand
	tracked string
	met     map[string]int
	struck  int
}

// phase brings the sidecar into some activity and holds it there until release. If it cannot, the
// sidecar is just streaming.
type phase struct {
	name  string
	enter func(*run) (entered bool, release func())
}

var phases = []phase{
	{"streaming", (*run).duringStreaming}, {"snapshot", (*run).duringSnapshot},
	{"backfill", (*run).duringBackfill}, {"checkpoint", (*run).duringCheckpoint},
}

type fault struct {
	name   string
	strike func(*run)
}

var faults = []fault{
	{"kill -9", func(r *run) { r.sidecar.Kill(); r.sidecar.Start() }},
	{"cut connection", func(r *run) { r.proxy.cut() }},
	{"server crash", func(r *run) {
		r.outages.Add(1)
		r.Cluster.Crash()
		testbed.Must(r.t, r.Cluster.Resume(r.t.Context()))
		r.outages.Add(1)
		r.reconnect()
	}},
}

func TestFaults(t *testing.T) {
	for i, keepRows := range []string{"4000000", "500", "0"} {
		t.Run("keep-rows="+keepRows, func(t *testing.T) {
			t.Parallel()
			base := prepare(t, ownServer(t), application, declaredJoins...)
			proxy := base.throughProxy()
			base.sidecar.Flags = append(base.sidecar.Flags, "--keep-rows", keepRows, "--width", "1024")
			for _, join := range joins {
				base.Exec("SELECT pgsketch.track($1)", join)
			}
			seed := *seed<<8 + uint64(i)
			r := &run{workload: base.startWorkload(seed), proxy: proxy, random: rand.New(rand.NewPCG(seed, 99)), met: map[string]int{}}
			r.sidecar.Start()
			r.withoutDDL(r.sync) // for a first checkpoint, without which a kill means a rebuild
			for round := 0; round < *rounds && !t.Failed(); round++ {
				r.round()
				r.withoutDDL(r.verify) // while the writes go on
			}
			r.stop()
			r.Exec("ALTER TABLE shifting REPLICA IDENTITY DEFAULT")
			if i == 0 {
				r.expectRight(joins...)
			} else {
				r.expectRight()
			}
			r.CLI("verify")
			t.Logf("seed %d: %d faults, %d application statements: %v", seed>>8, r.struck, r.statements.Load(), r.met)
			if line := regexp.MustCompile(`.*(cannot be continued|differs|table is stale.*steady_).*`).FindString(r.sidecar.Log()); line != "" {
				t.Errorf("state was lost: %s", line)
			}
		})
	}
}

func (r *run) withoutDDL(wait func()) {
	r.steady.Store(true)
	defer r.steady.Store(false)
	wait()
}

func (r *run) round() {
	for _, n := range r.random.Perm(len(phases) * len(faults)) {
		phase, fault := phases[n%len(phases)], faults[n/len(phases)]
		testbed.Eventually(r.t, "the sidecar streams", func() bool { return r.Bool("SELECT streaming IS TRUE FROM pgsketch.sidecar()") })
		entered, release := phase.enter(r)
		if !entered {
			phase = phases[0]
		}
		fault.strike(r)
		release()
		r.struck++
		r.met[fault.name+" during "+phase.name]++
	}
}

func (r *run) dawdle() { time.Sleep(time.Duration(r.random.IntN(200)) * time.Millisecond) }

func (r *run) duringStreaming() (bool, func()) {
	r.dawdle()
	return true, func() {}
}

func (r *run) duringSnapshot() (bool, func()) {
	stalled := r.proxy.stallAt(pick(r.random, []string{"TEMPORARY LOGICAL", "SET TRANSACTION SNAPSHOT", "COPY public.bait"}))
	r.Exec("TRUNCATE bait")
	return r.await(stalled), r.proxy.flow
}

// duringBackfill asks for a sketch of a table that is being written.
func (r *run) duringBackfill() (bool, func()) {
	stalled := r.proxy.stallAt("COPY public.steady_")
	r.Exec("SELECT pgsketch.untrack($1)", r.tracked)
	r.tracked = fmt.Sprintf("%s AND o.amount < %d AND e.id > %[2]d", joins[0], r.random.IntN(2000))
	r.Exec("SELECT pgsketch.track($1)", r.tracked)
	return r.await(stalled), r.proxy.flow
}

// await hurries the sidecar towards a stall, and lets changes pile up behind it.
func (r *run) await(stalled <-chan struct{}) bool {
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); {
		settled := r.Bool("SELECT pgsketch.sync('100 ms')")
		select {
		case <-stalled:
			r.dawdle()
			return true
		default:
			if settled {
				return false
			}
		}
	}
	return false
}

// duringCheckpoint freezes the sidecar while it has its draft or its journal open.
func (r *run) duringCheckpoint() (bool, func()) {
	thaw := func() { r.sidecar.Signal(syscall.SIGCONT) }
	drafting := func() bool {
		files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", r.sidecar.PID()))
		return slices.ContainsFunc(files, func(file string) bool {
			target, _ := os.Readlink(file)
			return strings.HasSuffix(target, "/checkpoint.draft") || strings.HasSuffix(target, "/journal")
		})
	}
	r.Exec("TRUNCATE bait; SELECT pgsketch.sync('1 ms')") // a build is followed by a write
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); time.Sleep(500 * time.Microsecond) {
		if drafting() {
			r.sidecar.Signal(syscall.SIGSTOP)
			if drafting() {
				return true, thaw
			}
			thaw()
		}
	}
	return false, thaw
}

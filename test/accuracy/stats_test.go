//go:build realdata

package accuracy

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/bench/rig"
	"github.com/pgsketch/pgsketch/internal/bench/truecount"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

const minCoverage = 0.9

// setting is a way to run the sidecar, with the q-error that it promises.
type setting struct {
	name     string
	runFlags []string
	// undeclared leaves out --join. tracked tracks and measures the real sub-queries alone.
	undeclared, tracked bool
	p50, p90, p99       float64
}

var (
	defaults           = setting{name: "defaults", p50: 1.01, p90: 1.05, p99: 1.05}
	defaultsUndeclared = setting{name: "defaults_no_join", undeclared: true, p50: 1.01, p90: 1.05, p99: 1.05}
	sampled            = setting{name: "sampled", runFlags: []string{"--keep-rows", "20000"}, p50: 1.08, p90: 1.35, p99: 4.5}
	sketched           = setting{name: "sketches", runFlags: []string{"--keep-rows", "0"}, tracked: true, p50: 1.02, p90: 1.2, p99: 10}
)

// history is how the data reaches the sidecar.
type history struct {
	name string
	// late picks the half that arrives through the WAL. Without it, all is in the first snapshot.
	late         string
	identityFull bool
}

var (
	snapshot   = history{name: "snapshot"}
	newer      = history{name: "newer_half", late: newerHalf}
	newerFull  = history{name: "newer_half_full", late: newerHalf, identityFull: true}
	random     = history{name: "random_half", late: randomHalf}
	randomFull = history{name: "random_half_full", late: randomHalf, identityFull: true}
)

func TestStats(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		setting
		inCI, others []history
	}{
		{sketched, []history{snapshot, newerFull}, []history{newer, random, randomFull}},
		{sampled, []history{snapshot}, []history{newer, newerFull, random, randomFull}},
		{defaults, nil, []history{snapshot, newer, newerFull, random, randomFull}},
		{defaultsUndeclared, []history{newer}, []history{snapshot}},
	} {
		histories := c.inCI
		if *all {
			histories = slices.Concat(c.inCI, c.others)
		}
		for _, h := range histories {
			t.Run(c.name+"/"+h.name, func(t *testing.T) {
				t.Parallel()
				trial := startTrial(t, c.setting, h)
				trial.checkErrors("plain EXPLAIN")
				trial.checkIntervals()
				if h.late != "" {
					trial.db.CLI("verify")
				}
			})
		}
	}
}

// Without --join the first samples know no key domain, so the promise holds only once the sidecar has
// learned the joins from the queries.
func TestStatsSampledLearnsItsJoins(t *testing.T) {
	if !*all {
		t.Skip("learning builds hundreds of sketches at a limited rate; run with -all")
	}
	t.Parallel()
	s := sampled
	s.undeclared = true
	trial := startTrial(t, s, snapshot)
	report(t, "first pass", trial.explainAll())
	settle(t, trial.db)
	trial.checkErrors("after learning")
}

// trial is a copy of STATS whose sidecar has caught up.
type trial struct {
	t *testing.T
	setting
	stats   *statsData
	db      *testbed.DB
	queries []*workload.Query
	counter *truecount.Counter
}

func startTrial(t *testing.T, s setting, h history) *trial {
	stats := loadStats(t)
	db, queries := stats.copy(t), stats.subQueries
	if h.late != "" {
		stats.holdBack(db, h.late)
	}
	var flags []string
	if !s.undeclared {
		flags = joinFlags(workload.JoinColumns(stats.queries))
	}
	if h.identityFull {
		flags = append(flags, "--replica-identity-full")
	}
	db.Init(flags...)
	if s.tracked {
		queries = stats.realSubQueries
		for _, q := range queries {
			db.Exec("SELECT pgsketch.track($1)", q.SQL)
		}
	}
	db.Run(s.runFlags...)
	settle(t, db)
	if h.late != "" {
		stats.deliverAndChurn(db)
		settle(t, db)
	}
	counter := stats.counter(t, db)
	return &trial{t: t, setting: s, stats: stats, db: db.Session(), queries: queries, counter: counter}
}

func (tr *trial) explainAll() []outcome {
	var outcomes []outcome
	for _, q := range tr.queries {
		outcomes = append(outcomes, outcome{q.SQL, tr.db.Estimate(q.SelectRows()), float64(tr.counter.Count(q, q.All()))})
	}
	return outcomes
}

func (tr *trial) checkErrors(label string) {
	got := report(tr.t, label, tr.explainAll())
	if got.P50 > tr.p50 || got.P90 > tr.p90 || got.P99 > tr.p99 {
		tr.t.Errorf("q-error is %s; want at most p50 %g, p90 %g, p99 %g", got, tr.p50, tr.p90, tr.p99)
	}
}

// checkIntervals reads pgsketch.explain for each tracked query, or else for each sub-plan of the whole queries.
func (tr *trial) checkIntervals() {
	t, queries := tr.t, tr.stats.queries
	if tr.tracked {
		queries = tr.queries
	}
	var total, covered, throughFFT float64
	sources := map[string]int{}
	for _, q := range queries {
		subPlans, err := rig.Explain(t.Context(), tr.db.Conn, q)
		testbed.Must(t, err)
		for _, plan := range subPlans {
			if tr.tracked && plan.Set != q.All() {
				continue
			}
			truth := max(float64(tr.counter.Count(q, plan.Set)), 1)
			total++
			sources[plan.Source]++
			if plan.Source != "" && math.Floor(plan.Low) <= truth && truth <= max(math.Ceil(plan.High), 1) {
				covered++
			}
			if strings.Contains(plan.Source, "fft") {
				throughFFT++
			}
		}
	}
	t.Logf("intervals cover %.1f%% of %.0f; %.1f%% went through the FFT; sources %v",
		100*covered/total, total, 100*throughFFT/total, sources)
	if covered < minCoverage*total {
		t.Errorf("the 95%% intervals cover less than %g of the true counts", minCoverage)
	}
	if tr.tracked && throughFFT == 0 {
		t.Error("no estimate went through the FFT")
	}
}

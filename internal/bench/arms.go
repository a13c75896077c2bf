package bench

import (
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/bench/report"
	"github.com/pgsketch/pgsketch/internal/bench/rig"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
)

const (
	trueRows = "true-rows"
	trueFull = "true-full"
	standard = "pgsketch"
	sampled  = "sampled"
	sketches = "sketches"
)

// Arms names the built-in arms.
var Arms = []string{report.Stock, trueRows, trueFull, standard, sampled, sketches}

// sessionSettings hold in every arm, so that run times depend on the join plan alone.
var sessionSettings = map[string]string{"work_mem": "256MB", "max_parallel_workers_per_gather": "0", "jit": "off"}

// arm is one source of row counts, with a session of its own.
type arm struct {
	name     string
	settings map[string]string
	// live arms have a database and a sidecar each. They differ in runFlags and in being tracked.
	live, tracked bool
	runFlags      []string
	// given has the counts that an arm injects, by query.
	given []workload.Counts

	db   *rig.Database
	conn *pgx.Conn
}

func newArms(b *workload.Benchmark, options Options) ([]*arm, error) {
	// The guard would spend some of a query's few runs on stock's plan.
	on := map[string]string{"pgsketch.mode": "on", "pgsketch.guard": "off"}
	// Published work injects row counts and leaves selectivities alone.
	rowsOnly := map[string]string{"pgsketch.mode": "on", "pgsketch.inject_selectivity": "off"}
	arms := slices.DeleteFunc([]*arm{
		{name: report.Stock, settings: map[string]string{"pgsketch.mode": "off"}},
		{name: trueRows, settings: rowsOnly},
		{name: trueFull, settings: on},
		{name: standard, settings: on, live: true},
		{name: sampled, settings: on, live: true, runFlags: []string{"--keep-rows", strconv.Itoa(options.KeepRows)}},
		{name: sketches, settings: on, live: true, runFlags: []string{"--keep-rows", "0"}, tracked: true},
	}, func(a *arm) bool { return a.name != report.Stock && !slices.Contains(options.Arms, a.name) })

	for _, path := range options.Replay {
		given, err := b.ReadEstimates(path)
		if err != nil {
			return nil, err
		}
		name := "replay:" + strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
		if slices.ContainsFunc(arms, func(a *arm) bool { return a.name == name }) {
			return nil, fmt.Errorf("two files would both be reported as %s; rename %s", name, path)
		}
		arms = append(arms, &arm{name: name, settings: rowsOnly, given: given})
	}
	return arms, nil
}

// install gives a live arm its own copy of the data, with the same statistics and layout.
func (a *arm) install(ctx context.Context, server *rig.Server, original *rig.Database, queries []*workload.Query) (err error) {
	a.db = original
	if !a.live {
		return nil
	}
	if a.db, err = server.Create(ctx, original); err != nil {
		return err
	}
	if err := a.db.Init(ctx, workload.JoinColumns(queries)); err != nil || !a.tracked {
		return err
	}
	return a.db.With(ctx, func(conn *pgx.Conn) error {
		for _, q := range queries {
			if _, err := conn.Exec(ctx, "SELECT pgsketch.track($1)", q.SQL); err != nil {
				return q.At.Errorf("%w", err)
			}
		}
		return nil
	})
}

// restart makes every query new to the arm's sidecar, and none new to its backend's catalog caches.
func (a *arm) restart(ctx context.Context, queries []*workload.Query) (err error) {
	a.disconnect(ctx)
	if a.live {
		start := a.db.Follow
		if a.tracked {
			// It has nothing to learn from the queries, and its sketches take long to build.
			start = a.db.Resume
		}
		if _, err := start(ctx, a.runFlags...); err != nil {
			return err
		}
	}
	settings := maps.Clone(sessionSettings)
	maps.Copy(settings, a.settings)
	if a.conn, err = a.db.Connect(ctx, settings); err != nil {
		return err
	}
	return rig.WarmCatalogs(ctx, a.conn, queries)
}

func (a *arm) disconnect(ctx context.Context) {
	if a.conn != nil {
		a.conn.Close(ctx)
	}
}

// prepare hands the server the counts that the arm injects into a query.
func (a *arm) prepare(ctx context.Context, index int, q *workload.Query) error {
	if a.given == nil {
		return nil
	}
	var entries []string
	for set, rows := range a.given[index] {
		entries = append(entries, fmt.Sprintf("%s=%g", strings.Join(q.Aliases(set), " "), rows))
	}
	return rig.Set(ctx, a.conn, "pgsketch.replay", strings.Join(entries, "; "))
}

package bench

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgsketch/pgsketch/internal/bench/report"
	"github.com/pgsketch/pgsketch/internal/bench/rig"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

const (
	// repeats is how often a query is planned again after its first sight.
	repeats       = 5
	queryCanceled = "57014"
)

func (r *run) restartArms(ctx context.Context) error {
	bar := progress.New(r.Log, "starting sidecars", int64(len(r.arms)))
	defer bar.Finish()
	for _, a := range r.arms {
		if err := a.restart(ctx, r.benchmark.Queries); err != nil {
			return fmt.Errorf("arm %s: %w", a.name, err)
		}
		bar.Add(1)
	}
	return nil
}

// eachArm measures one query in every arm. The arms take turns to go first, so that none always
// finds the processor's caches as another left them.
func (r *run) eachArm(ctx context.Context, index, round int, measure func(*arm, *workload.Query) error) error {
	q := r.benchmark.Queries[index]
	for i := range r.arms {
		a := r.arms[(i+index+round)%len(r.arms)]
		err := a.prepare(ctx, index, q)
		if err == nil {
			err = measure(a, q)
		}
		if err != nil {
			return fmt.Errorf("arm %s: %w", a.name, err)
		}
	}
	return nil
}

// measureEstimates records the row count with which each arm plans each join, at first sight.
func (r *run) measureEstimates(ctx context.Context) error {
	if len(r.results.Summary.Accuracy) > 0 {
		return nil
	}
	r.logf("Measuring q-error")
	if err := r.restartArms(ctx); err != nil {
		return err
	}
	for i, result := range r.results.Queries {
		for j := range result.Joins {
			result.Joins[j].Estimates = map[string]report.Estimate{}
		}
		err := r.eachArm(ctx, i, 0, func(a *arm, q *workload.Query) error {
			plans, err := rig.Explain(ctx, a.conn, q)
			for j, plan := range plans {
				estimate := report.Estimate{Rows: plan.Rows}
				if a.live && plan.Source == "" {
					estimate.Abstained, estimate.Reason = true, plan.Reason
				}
				result.Joins[j].Estimates[a.name] = estimate
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return r.save()
}

// measurePlanning plans all the queries once, and only then repeats them, so that what the sidecars
// learn from repetition does not help the first sight.
func (r *run) measurePlanning(ctx context.Context) error {
	if len(r.results.Summary.Planning) > 0 {
		return nil
	}
	r.logf("Measuring planning time")
	if err := r.restartArms(ctx); err != nil {
		return err
	}
	queries := r.results.Queries
	times := map[*arm][][]float64{}
	for _, a := range r.arms {
		times[a] = make([][]float64, len(queries))
	}
	for round := range 1 + repeats {
		for i := range queries {
			err := r.eachArm(ctx, i, round, func(a *arm, q *workload.Query) error {
				ms, err := rig.PlanningTime(ctx, a.conn, q)
				times[a][i] = append(times[a][i], ms)
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	for i := range queries {
		queries[i].Planning = map[string]report.Planning{}
		for _, a := range r.arms {
			queries[i].Planning[a.name] = report.Planning{First: times[a][i][0], Repeated: report.Median(times[a][i][1:])}
		}
	}
	return r.save()
}

func (r *run) measureRuns(ctx context.Context) error {
	for round := range r.Rounds {
		var due []int
		for i, q := range r.results.Queries {
			if len(q.Runs) == round && r.Timed(q.Number, q.TrueRows) {
				due = append(due, i)
			}
		}
		if len(due) == 0 {
			continue
		}
		r.logf("Running %d queries in %d arms, round %d of %d", len(due), len(r.arms), round+1, r.Rounds)
		if err := r.runRound(ctx, round, due); err != nil {
			return err
		}
	}
	return nil
}

// runRound starts from new sidecars, so that every time includes planning at first sight.
func (r *run) runRound(ctx context.Context, round int, due []int) error {
	if err := r.restartArms(ctx); err != nil {
		return err
	}
	for _, a := range r.arms {
		if err := rig.WarmTables(ctx, a.conn, r.benchmark.Tables); err != nil {
			return err
		}
		if err := rig.Set(ctx, a.conn, "statement_timeout", strconv.FormatInt(r.TimeLimit.Milliseconds(), 10)); err != nil {
			return err
		}
	}
	bar := progress.New(r.Log, "running", int64(len(due)*len(r.arms)))
	defer bar.Finish()
	for _, i := range due {
		result, runs := &r.results.Queries[i], map[string]report.Run{}
		err := r.eachArm(ctx, i, round, func(a *arm, q *workload.Query) (err error) {
			bar.Describe(fmt.Sprintf("query %3d, %-9s", result.Number, a.name))
			runs[a.name], err = r.execute(ctx, a, q)
			bar.Add(1)
			return err
		})
		if err != nil {
			return err
		}
		result.Runs = append(result.Runs, runs)
		if err := r.save(); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) execute(ctx context.Context, a *arm, q *workload.Query) (report.Run, error) {
	var run report.Run
	start := time.Now()
	err := a.conn.QueryRow(ctx, q.SQL).Scan(&run.Result)
	elapsed := time.Since(start)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == queryCanceled && elapsed >= r.TimeLimit {
		return report.Run{Time: milliseconds(r.TimeLimit), TimedOut: true}, nil
	} else if err != nil {
		return run, q.At.Errorf("%w", err)
	}
	run.Time = milliseconds(elapsed)
	return run, nil
}

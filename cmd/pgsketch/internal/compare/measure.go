package compare

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/report"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

// The guard's own thresholds, so that a verdict here foretells the one in an application.
const (
	shortMS    = 1
	clearRatio = 1.2
	clearMS    = 0.2
)

// side is what is known of a statement with pgsketch, or without.
type side struct {
	mode     string
	plan     *plan
	runs     []float64
	timedOut bool
	last     result
}

func (s *side) median() *float64 {
	sorted := slices.Sorted(slices.Values(s.runs))
	return new((sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2)
}

// neverFinished reports that its only time is the limit.
func (s *side) neverFinished() bool { return s.timedOut && len(s.runs) == 1 }

func (r *runner) measure(ctx context.Context, query string) (s report.Statement, err error) {
	stock, ours := &side{mode: stockMode}, &side{mode: ourMode}
	// Planning on stock finds most errors, and leaves the sidecar its first sight of the query for a timed run.
	if err := r.inSnapshot(ctx, func() error { return r.explain(ctx, stock, query, false) }); err != nil {
		return s, err
	}
	if err := r.inSnapshot(ctx, func() error { return r.warm(ctx, stock, query) }); err != nil {
		return s, err
	}
	s.Results = report.ResultsUnchecked
	for round := range r.Runs {
		if err := r.inSnapshot(ctx, func() error { return r.runBoth(ctx, &s, query, stock, ours, round) }); err != nil {
			return s, err
		}
	}
	refusal, err := r.explainBoth(ctx, query, stock, ours)
	if err != nil {
		return s, err
	}
	judge(&s, stock, ours, refusal)
	return s, nil
}

// warm spares the side that goes first the reading of cold tables. The run counts only if it reaches the limit.
func (r *runner) warm(ctx context.Context, stock *side, query string) error {
	_, _, err := r.execute(ctx, stock.mode, query)
	if !errors.Is(err, errTimedOut) {
		return err
	}
	stock.timedOut, stock.runs = true, []float64{float64(r.Timeout) / float64(time.Millisecond)}
	return nil
}

// runBoth lets the sides take turns to go first, since the second finds the caches warm.
func (r *runner) runBoth(ctx context.Context, s *report.Statement, query string, stock, ours *side, round int) error {
	sides := []*side{ours, stock}
	if round%2 == 1 {
		slices.Reverse(sides)
	}
	for _, side := range sides {
		if side.timedOut {
			continue
		}
		got, ms, err := r.execute(ctx, side.mode, query)
		if side.timedOut = errors.Is(err, errTimedOut); side.timedOut {
			ms = float64(r.Timeout) / float64(time.Millisecond)
		} else if err != nil {
			return err
		}
		side.last, side.runs = got, append(side.runs, ms)
	}
	switch {
	case stock.timedOut || ours.timedOut || s.Results == report.ResultsDiffer || s.Results == report.ResultsVary:
	case stock.last == ours.last:
		s.Results = report.ResultsAgree
	default:
		again, _, err := r.execute(ctx, stockMode, query)
		if err != nil && !errors.Is(err, errTimedOut) {
			return err
		}
		s.Results, s.Reason = report.ResultsDiffer, fmt.Sprintf("It gives %s on stock and %s with pgsketch, and they are not the same rows.",
			display.Plural(int(stock.last.rows), "row"), display.Count(ours.last.rows))
		if err == nil && again != stock.last {
			s.Results = report.ResultsVary
		}
	}
	return nil
}

func judge(s *report.Statement, stock, ours *side, refusal string) {
	s.StockCalls, s.PgsketchCalls = int64(len(stock.runs)), int64(len(ours.runs))
	s.Calls, s.StockRuns, s.PgsketchRuns = max(s.StockCalls, s.PgsketchCalls), stock.runs, ours.runs
	s.StockMS, s.PgsketchMS, s.StockTimedOut, s.PgsketchTimedOut = stock.median(), ours.median(), stock.neverFinished(), ours.neverFinished()
	s.SavedMS = *s.StockMS - *s.PgsketchMS
	changes := ours.plan != nil && !ours.plan.sameShape(stock.plan)
	if ours.plan != nil {
		s.OverheadMS = max(ours.plan.PlanningMS-stock.plan.PlanningMS, 0)
	}
	if changes {
		s.StockPlan, s.PgsketchPlan = stock.plan.nodes(), ours.plan.nodes()
	}

	exceeds := func(a, b float64) bool { return a > b*clearRatio && a > b+clearMS }
	switch {
	case changes && (exceeds(*s.StockMS, *s.PgsketchMS) || s.StockTimedOut && !ours.timedOut):
		s.Verdict = report.Faster
	case changes && (exceeds(*s.PgsketchMS-s.OverheadMS, *s.StockMS) || s.PgsketchTimedOut && !stock.timedOut):
		s.Verdict = report.Slower
	case *s.StockMS < max(shortMS, s.OverheadMS):
		s.Verdict = report.Short
	default:
		s.Verdict = report.Same
	}

	switch {
	case s.Results == report.ResultsDiffer:
		s.Fix = "A LIMIT, DISTINCT ON or aggregate without a full ORDER BY may give other rows on any other plan. Add the order, or pin it off."
	case s.StockTimedOut && s.PgsketchTimedOut:
		s.Reason, s.Fix = "It reached the time limit on both sides.", "Raise --timeout."
	default:
		s.Reason = ""
		s.Advise(refusal, changes)
	}
	if s.Results == report.ResultsVary {
		s.Reason = strings.TrimSpace(s.Reason + " Its rows vary from run to run on stock too, so they were not compared.")
	}
}

// Package sketches measures each sketch's error against its memory, and its update rate, and sets the
// results beside what the papers claim.
package sketches

import (
	"context"
	"io"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/pgsketch/pgsketch/internal/term/progress"
)

// Options says how much to measure.
type Options struct {
	// From is a clone of the STATS-CEB benchmark. Without it, no real column is measured.
	From string
	// Quick uses short streams, few sizes and few seeds.
	Quick bool
	// Log gets a progress bar, if it is a terminal.
	Log io.Writer
}

// Results is all that a run measured.
type Results struct {
	Version int     `json:"version"`
	Setup   setup   `json:"setup"`
	Errors  []point `json:"errors"`
	Updates []rate  `json:"updates"`
	Claims  []claim `json:"claims"`
}

type setup struct {
	Rows   int `json:"rows"`   // of each Zipf stream
	Domain int `json:"domain"` // its number of possible keys
	Seeds  int `json:"seeds"`
	// Sizes are the bytes that a sketch may use.
	Sizes []int `json:"sizes"`
	// slowLimit is the largest size for a sketch whose update changes every counter.
	slowLimit int
}

// point is one sketch's mean error at one size.
type point struct {
	Task   string  `json:"task"`
	Family string  `json:"family"`
	Data   string  `json:"data"`
	Sketch string  `json:"sketch"`
	Bytes  int     `json:"bytes"`
	Error  float64 `json:"error"`
}

// Run measures everything. The errors depend on the options alone.
func Run(ctx context.Context, options Options) (*Results, error) {
	s := setup{Rows: 1_000_000, Domain: 1 << 16, Seeds: 15, Sizes: []int{8 << 10, 16 << 10, 32 << 10, 64 << 10, 128 << 10}, slowLimit: 32 << 10}
	if options.Quick {
		s = setup{Rows: 100_000, Domain: 1 << 14, Seeds: 3, Sizes: []int{4 << 10, 8 << 10, 32 << 10}, slowLimit: 8 << 10}
	}
	return s.run(ctx, options)
}

func (s setup) run(ctx context.Context, options Options) (*Results, error) {
	pairs, chains := s.zipfData()
	if options.From != "" {
		realPairs, realChains, err := realData(options.From)
		if err != nil {
			return nil, err
		}
		pairs, chains = append(pairs, realPairs...), append(chains, realChains...)
	}
	var experiments []experiment
	for _, p := range pairs {
		experiments = append(experiments, p.joinExperiments()...)
	}
	for _, c := range chains {
		experiments = append(experiments, c.experiments()...)
	}
	for _, p := range pairs {
		experiments = append(experiments, p.columnExperiments()...)
	}

	r := &Results{Version: 1, Setup: s}
	var err error
	if r.Errors, err = s.measureErrors(ctx, experiments, options.Log); err != nil {
		return nil, err
	}
	if r.Updates, err = s.measureUpdates(ctx, chains[0], options.Log); err != nil {
		return nil, err
	}
	r.Claims = r.judge()
	return r, nil
}

// experiment is one sketch on one task and data set.
type experiment struct {
	point
	trial func(bytes int, seed uint64) (float64, error)
}

func (s setup) measureErrors(ctx context.Context, experiments []experiment, log io.Writer) ([]point, error) {
	var runs []experiment
	for _, e := range experiments {
		for _, e.Bytes = range s.Sizes {
			if e.Sketch != basicAMS || e.Bytes <= s.slowLimit {
				runs = append(runs, e)
			}
		}
	}
	bar := progress.New(log, "errors", int64(len(runs)*s.Seeds))
	defer bar.Finish()
	points := make([]point, len(runs))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, run := range runs {
		group.Go(func() error {
			points[i] = run.point
			for seed := range uint64(s.Seeds) {
				if err := ctx.Err(); err != nil {
					return err
				}
				miss, err := run.trial(run.Bytes, seed)
				if err != nil {
					return err
				}
				points[i].Error += miss / float64(s.Seeds)
				bar.Add(1)
			}
			return nil
		})
	}
	return points, group.Wait()
}

// Package bench runs a workload benchmark: it compares sources of row counts, the arms, by q-error,
// planning time and run time.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/pgsketch/pgsketch/internal/bench/report"
	"github.com/pgsketch/pgsketch/internal/bench/rig"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
)

// Options says what to measure.
type Options struct {
	Server rig.Options
	// Arms picks from the built-in arms, of which stock is always run. Replay adds one for each estimates file.
	Arms, Replay []string
	// KeepRows is the row cap of the sampled arm.
	KeepRows int
	// Timed reports whether to execute a query, given its number from 1 and its true count.
	Timed     func(number int, rows int64) bool
	Rounds    int
	TimeLimit time.Duration
	// Out is the directory for the results. Resume keeps those that it holds and measures the rest.
	Out    string
	Resume bool
	// Log gets the progress.
	Log io.Writer
}

// run is a benchmark in progress.
type run struct {
	Options
	benchmark *workload.Benchmark
	arms      []*arm
	results   *report.Results
}

// Run measures and saves the results as they come. If there is an error, they can be resumed.
func Run(ctx context.Context, b *workload.Benchmark, options Options) (_ *report.Results, err error) {
	r := &run{Options: options, benchmark: b}
	if r.arms, err = newArms(b, options); err != nil {
		return nil, err
	}
	earlier, err := r.openOutput()
	if err != nil {
		return nil, err
	}
	sidecars := len(slices.DeleteFunc(slices.Clone(r.arms), func(a *arm) bool { return !a.live }))
	server, err := rig.Start(ctx, options.Server, sidecars)
	if err != nil {
		return nil, err
	}
	defer func() {
		for _, a := range r.arms {
			a.disconnect(ctx)
		}
		// An interruption's own error is not shown, so a failure to clean up needs a line of its own.
		if closeErr := server.Close(); closeErr != nil {
			r.logf("%v", closeErr)
			err = cmp.Or(err, errors.New("could not clean up"))
		}
	}()
	if err := r.setUp(ctx, server, earlier); err != nil {
		return nil, err
	}
	for _, phase := range []func(context.Context) error{r.measureEstimates, r.measurePlanning, r.measureRuns} {
		if err := phase(ctx); err != nil {
			return nil, err
		}
	}
	return r.results, r.save()
}

func (r *run) save() error { return r.results.Save(r.Out) }

func (r *run) logf(format string, args ...any) { fmt.Fprintf(r.Log, format+"\n", args...) }

// openOutput returns the results to resume, if any. It never lets a run overwrite another's.
func (r *run) openOutput() (*report.Results, error) {
	if r.Resume {
		earlier, err := report.Load(r.Out)
		if err != nil {
			return nil, fmt.Errorf("cannot resume: %w", err)
		}
		return earlier, nil
	}
	if _, err := os.Stat(report.Path(r.Out)); err == nil {
		return nil, fmt.Errorf("%s holds the results of an earlier run; add --resume to continue it, or choose another --out", r.Out)
	}
	return nil, os.MkdirAll(r.Out, 0o777)
}

func (r *run) setUp(ctx context.Context, server *rig.Server, earlier *report.Results) error {
	b := r.benchmark
	r.logf("Loading %s", b.Data)
	original, err := server.Create(ctx, nil)
	if err != nil {
		return err
	}
	rows, err := original.Load(ctx, b.Tables, r.Log)
	if err != nil {
		return err
	}
	r.results = &report.Results{Setup: report.Setup{Benchmark: b.Name, Data: b.Data, Rows: rows, Server: server.Version,
		Machine: report.Machine(), KeepRows: r.KeepRows, TimeLimit: milliseconds(r.TimeLimit)}}
	for _, a := range r.arms {
		r.results.Setup.Arms = append(r.results.Setup.Arms, a.name)
	}
	r.logf("Computing true counts")
	if err := r.countTruth(ctx, original); err != nil {
		return err
	}
	if earlier != nil {
		if differences := differences(earlier, r.results); len(differences) > 0 {
			return fmt.Errorf("cannot resume: the run in %s had %s; repeat its flags, or choose another --out",
				r.Out, strings.Join(differences, ", and "))
		}
		r.results = earlier
	}
	for _, a := range r.arms {
		if err := a.install(ctx, server, original, b.Queries); err != nil {
			return err
		}
	}
	// Only now, since init must create the extension in the copies itself.
	if err := original.CreateExtension(ctx); err != nil {
		return err
	}
	return r.save()
}

// differences lists what an earlier run had that this one has not.
func differences(earlier, now *report.Results) []string {
	var found []string
	before, after := reflect.ValueOf(earlier.Setup), reflect.ValueOf(now.Setup)
	for i := range before.NumField() {
		if value := before.Field(i).Interface(); !reflect.DeepEqual(value, after.Field(i).Interface()) {
			found = append(found, fmt.Sprintf("%s = %v", before.Type().Field(i).Tag.Get("json"), value))
		}
	}
	if !slices.EqualFunc(earlier.Queries, now.Queries, func(a, b report.Query) bool {
		return a.SQL == b.SQL && a.TrueRows == b.TrueRows && len(a.Joins) == len(b.Joins)
	}) {
		found = append(found, "other queries or true counts")
	}
	return found
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

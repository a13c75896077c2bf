package cost

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"

	"github.com/pgsketch/pgsketch/internal/bench/report"
	"github.com/pgsketch/pgsketch/internal/bench/rig"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
)

const mebibyte = 1 << 20

// ScaleOptions says how to compare two sizes of one benchmark.
type ScaleOptions struct {
	Server       rig.Options
	Small, Large *workload.Benchmark
	// KeepRows should be below the size of every table.
	KeepRows int
	// Memory is a limit in bytes that is too small for all the rows of Large.
	Memory int64
	Rounds int
	Log    io.Writer
}

// Footprint is what a sidecar takes for one database. Times are the best of the rounds, and memory the worst.
type Footprint struct {
	Rows     int64   `json:"rows"`
	Snapshot float64 `json:"snapshot_seconds"`
	// Planning is the median over the queries, at first sight.
	Planning float64 `json:"planning_ms"`
	// Resident is the peak over the snapshot and the queries.
	Resident int64 `json:"peak_resident_bytes"`
	// Abstentions counts the joins that got no estimate. A sidecar that answers nothing is cheap.
	Abstentions int `json:"abstentions"`
	// Reason is that of the first abstention.
	Reason string `json:"reason,omitempty"`
}

// Scale is the result of RunScale.
type Scale struct {
	Machine  string    `json:"machine"`
	KeepRows int       `json:"keep_rows"`
	Small    Footprint `json:"small"`
	Large    Footprint `json:"large"`
	// Limited is Large with the default row cap and only Memory bytes.
	Limited Footprint `json:"limited"`
	Memory  int64     `json:"memory_limit_bytes"`
}

// RunScale measures how the sidecar grows with the data, and whether it keeps to --memory.
func RunScale(ctx context.Context, options ScaleOptions) (_ *Scale, err error) {
	server, err := rig.Start(ctx, options.Server, 1)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, server.Close()) }()

	s := &Scale{Machine: report.Machine(), KeepRows: options.KeepRows, Memory: options.Memory}
	small, err := s.Small.load(ctx, server, options.Small, options.Log)
	if err != nil {
		return nil, err
	}
	large, err := s.Large.load(ctx, server, options.Large, options.Log)
	if err != nil {
		return nil, err
	}
	s.Limited = s.Large
	queries, capped := options.Small.Queries, []string{"--keep-rows", strconv.Itoa(options.KeepRows)}
	for round := range options.Rounds {
		fmt.Fprintf(options.Log, "Measuring, round %d of %d\n", round+1, options.Rounds)
		if err := s.Small.measure(ctx, small, queries, capped...); err != nil {
			return nil, err
		}
		if err := s.Large.measure(ctx, large, queries, capped...); err != nil {
			return nil, err
		}
	}
	fmt.Fprintln(options.Log, "Measuring under the memory limit")
	return s, s.Limited.measure(ctx, large, queries, "--memory", fmt.Sprintf("%dKiB", options.Memory>>10))
}

func (f *Footprint) load(ctx context.Context, server *rig.Server, b *workload.Benchmark, log io.Writer) (*rig.Database, error) {
	fmt.Fprintf(log, "Loading %s\n", b.Data)
	db, err := server.Create(ctx, nil)
	if err != nil {
		return nil, err
	}
	f.Snapshot, f.Planning = math.Inf(1), math.Inf(1)
	if f.Rows, err = db.Load(ctx, b.Tables, log); err != nil {
		return nil, err
	}
	return db, db.Init(ctx, workload.JoinColumns(b.Queries))
}

func (f *Footprint) measure(ctx context.Context, db *rig.Database, queries []*workload.Query, flags ...string) error {
	defer db.Unfollow()
	snapshot, err := db.Follow(ctx, flags...)
	if err != nil {
		return err
	}
	conn, err := db.Connect(ctx, nil)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	if err := rig.WarmCatalogs(ctx, conn, queries); err != nil {
		return err
	}
	times := make([]float64, len(queries))
	for i, q := range queries {
		if times[i], err = rig.PlanningTime(ctx, conn, q); err != nil {
			return err
		}
	}
	abstentions := 0
	for _, q := range queries {
		plans, err := rig.Explain(ctx, conn, q)
		if err != nil {
			return err
		}
		for _, plan := range plans {
			if plan.Source == "" {
				abstentions++
				f.Reason = cmp.Or(f.Reason, plan.Reason)
			}
		}
	}
	resident, err := db.PeakMemory()
	f.Snapshot, f.Planning = min(f.Snapshot, snapshot.Seconds()), min(f.Planning, report.Median(times))
	f.Resident, f.Abstentions = max(f.Resident, resident), max(f.Abstentions, abstentions)
	return err
}

// Print writes the figures as tables.
func (s *Scale) Print(w io.Writer) {
	const header = "\trows\tsnapshot\tplanning\tpeak resident\tjoins without an estimate"
	row := func(label string, f Footprint) string {
		return fmt.Sprintf("%s\t%d\t%.2f s\t%.2f ms\t%.0f MiB\t%d %s",
			label, f.Rows, f.Snapshot, f.Planning, float64(f.Resident)/mebibyte, f.Abstentions, f.Reason)
	}
	report.Table(w, fmt.Sprintf("Generated JOB-light data with --keep-rows %d; %s", s.KeepRows, s.Machine),
		header, row("small", s.Small), row("large", s.Large),
		fmt.Sprintf("ratio\t%.2f\t%.2f\t%.2f\t%.2f\t", float64(s.Large.Rows)/float64(s.Small.Rows), s.Large.Snapshot/s.Small.Snapshot,
			s.Large.Planning/s.Small.Planning, float64(s.Large.Resident)/float64(s.Small.Resident)))
	report.Table(w, fmt.Sprintf("With the default --keep-rows and --memory %.0fMiB, the peak is %.2f times the limit",
		float64(s.Memory)/mebibyte, float64(s.Limited.Resident)/float64(s.Memory)), header, row("large", s.Limited))
}

// Package cost measures what pgsketch costs: a busy server's throughput, and its own growth with the data.
package cost

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/pgsketch/pgsketch/internal/bench/report"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

// PgbenchOptions says how to run pgbench.
type PgbenchOptions struct {
	Binary, PGConfig string
	Scale, Clients   int
	// Rounds is the number of one-second runs of each script on each server. Many short runs in turn
	// cancel a machine's drift better than a few long ones.
	Rounds int
	// Scripts are among ScriptNames.
	Scripts []string
	Log     io.Writer
}

// Throughput is one script's figures on one server.
type Throughput struct {
	Script string  `json:"script"`
	Server string  `json:"server"`
	TPS    float64 `json:"tps"`
	// OfStock is the median over the rounds of the ratio to stock in the same round, and Quartiles its spread.
	OfStock   float64    `json:"of_stock"`
	Quartiles [2]float64 `json:"of_stock_quartiles"`
	// OfDiscarding is the same ratio to a server whose slot is read by a consumer that discards the messages.
	OfDiscarding float64 `json:"of_discarding,omitempty"`
	WAL          float64 `json:"wal_bytes_per_transaction"`
}

// Pgbench is the result of RunPgbench.
type Pgbench struct {
	Machine     string       `json:"machine"`
	Throughputs []Throughput `json:"throughputs"`
	Lookups     []Lookup     `json:"lookups,omitempty"`
}

// RunPgbench compares a stock server with servers that have the extension and a sidecar.
func RunPgbench(ctx context.Context, options PgbenchOptions) (*Pgbench, error) {
	directory, err := os.MkdirTemp("", "pgsketch-scripts-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(directory)
	if err := os.CopyFS(directory, shop); err != nil {
		return nil, err
	}
	r := &pgbenchRun{options: options, directory: directory, result: Pgbench{Machine: report.Machine()}}
	if err := r.builtIn(ctx); err != nil {
		return nil, err
	}
	return &r.result, r.shop(ctx)
}

const discardingName = "slot read and discarded"

type pgbenchRun struct {
	options   PgbenchOptions
	directory string // has a copy of shop
	result    Pgbench
}

func (r *pgbenchRun) chosen(builtIn bool) []script {
	return slices.DeleteFunc(slices.Clone(scripts), func(s script) bool {
		return (s.files == nil) != builtIn || !slices.Contains(r.options.Scripts, s.name)
	})
}

func (r *pgbenchRun) builtIn(ctx context.Context) error {
	chosen, scale := r.chosen(true), r.options.Scale
	if len(chosen) == 0 {
		return nil
	}
	contenders := []*contender{
		{name: "stock", scale: scale},
		{name: "pgsketch", scale: scale, followed: true},
		{name: "pgsketch, identity FULL", scale: scale, followed: true, initFlags: []string{"--replica-identity-full"}},
		{name: discardingName, scale: scale, discarded: true},
	}
	return withContenders(ctx, r.options, contenders, func() error { return r.compareAll(ctx, chosen, contenders) })
}

func (r *pgbenchRun) shop(ctx context.Context) error {
	chosen, scale := r.chosen(false), r.options.Scale
	followed := &contender{name: "pgsketch", scale: scale, shop: true, followed: true}
	lookups := slices.Contains(r.options.Scripts, lookupScript)
	if len(chosen) == 0 && !lookups {
		return nil
	}
	return withContenders(ctx, r.options, []*contender{followed}, func() error {
		if lookups {
			small := &contender{name: "pgsketch, a tenth of the rows", scale: max(scale/10, 1), shop: true, followed: true}
			err := withContenders(ctx, r.options, []*contender{small}, func() (err error) {
				r.result.Lookups, err = measureLookups(ctx, r.options, []*contender{small, followed})
				return err
			})
			if err != nil || len(chosen) == 0 {
				return err
			}
		}
		rivals := []*contender{{name: "stock", scale: scale, shop: true}}
		if slices.ContainsFunc(chosen, func(s script) bool { return s.decoded }) {
			rivals = append(rivals, &contender{name: discardingName, scale: scale, shop: true, discarded: true})
		}
		return withContenders(ctx, r.options, rivals, func() error {
			return r.compareAll(ctx, chosen, slices.Insert(slices.Clone(rivals), 1, followed))
		})
	})
}

// compareAll expects stock and pgsketch first among the contenders.
func (r *pgbenchRun) compareAll(ctx context.Context, chosen []script, contenders []*contender) error {
	for _, s := range chosen {
		rivals := contenders[:2]
		if s.decoded {
			rivals = contenders
		}
		throughputs, err := compare(ctx, r.options, s.name, s.arguments(r.options, r.directory), rivals)
		if err != nil {
			return err
		}
		r.result.Throughputs = append(r.result.Throughputs, throughputs...)
	}
	return nil
}

func compare(ctx context.Context, options PgbenchOptions, script string, args []string, contenders []*contender) ([]Throughput, error) {
	fmt.Fprintf(options.Log, "Running %s\n", script)
	bar := progress.New(options.Log, script, int64((1+options.Rounds)*len(contenders)))
	defer bar.Finish()
	rates, wals := make([][]float64, len(contenders)), make([][]float64, len(contenders))
	for round := range 1 + options.Rounds {
		for turn := range contenders {
			i := (turn + round) % len(contenders)
			rate, wal, err := contenders[i].measure(ctx, args)
			if err != nil {
				return nil, err
			}
			bar.Add(1)
			if round > 0 { // the first round warms up
				rates[i], wals[i] = append(rates[i], rate), append(wals[i], wal)
			}
		}
	}
	discarding := slices.IndexFunc(contenders, func(c *contender) bool { return c.discarded })
	var throughputs []Throughput
	for i, c := range contenders {
		ofStock, quarter := sortedRatios(rates[i], rates[0]), options.Rounds/4
		t := Throughput{Script: script, Server: c.name, TPS: report.Median(rates[i]), OfStock: report.Median(ofStock),
			Quartiles: [2]float64{ofStock[quarter], ofStock[len(ofStock)-1-quarter]}, WAL: report.Median(wals[i])}
		if discarding >= 0 && c.followed {
			t.OfDiscarding = report.Median(sortedRatios(rates[i], rates[discarding]))
		}
		throughputs = append(throughputs, t)
	}
	return throughputs, nil
}

func sortedRatios(rates, baseline []float64) []float64 {
	ratios := make([]float64, len(rates))
	for round := range ratios {
		ratios[round] = rates[round] / baseline[round]
	}
	slices.Sort(ratios)
	return ratios
}

// Print writes the figures as a table.
func (p *Pgbench) Print(w io.Writer) {
	rows := []string{"script\tserver\ttps\tof stock\tquartiles\tof discarded\tWAL a transaction"}
	for _, t := range p.Throughputs {
		ofDiscarding := ""
		if t.OfDiscarding > 0 {
			ofDiscarding = fmt.Sprintf("%.3f", t.OfDiscarding)
		}
		rows = append(rows, fmt.Sprintf("%s\t%s\t%.0f\t%.3f\t%.3f to %.3f\t%s\t%.0f B",
			t.Script, t.Server, t.TPS, t.OfStock, t.Quartiles[0], t.Quartiles[1], ofDiscarding, t.WAL))
	}
	if len(p.Throughputs) > 0 {
		report.Table(w, "pgbench with fsync off, medians over the rounds; "+p.Machine, rows...)
	}
	if len(p.Lookups) == 0 {
		return
	}
	rows = []string{"scale\tstock's planning\ta request adds\tof stock's\tof the first scale's"}
	for _, l := range p.Lookups {
		rows = append(rows, fmt.Sprintf("%d\t%.3f ms\t%.3f ms\t%.2f\t%.2f",
			l.Scale, l.StockMs, l.AddedMs, l.AddedMs/l.StockMs, l.AddedMs/p.Lookups[0].AddedMs))
	}
	report.Table(w, "Planning the join for one account with pgsketch.guard = off, medians", rows...)
}

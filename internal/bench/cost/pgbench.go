// Package cost measures what pgsketch costs: a busy server's throughput, and its own growth with the data.
package cost

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"regexp"
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/bench/report"
	"github.com/pgsketch/pgsketch/internal/bench/rig"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

// PgbenchOptions says how to run pgbench.
type PgbenchOptions struct {
	Binary, PGConfig string
	Scale, Clients   int
	// Rounds is the number of one-second runs of each script on each server. Many short runs in turn
	// cancel a machine's drift better than a few long ones.
	Rounds int
	Log    io.Writer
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
}

// contender is a cluster of its own, since a slot decodes the WAL of every database.
type contender struct {
	name      string
	walLevel  string
	followed  bool
	discarded bool // its slot is read, but by no sidecar
	initFlags []string

	server    *rig.Server
	db        *rig.Database
	discarder *discarder
}

// RunPgbench compares a stock server with servers that have the extension and a sidecar.
func RunPgbench(ctx context.Context, options PgbenchOptions) (_ *Pgbench, err error) {
	contenders := []*contender{
		{name: "stock", walLevel: "replica"},
		{name: "pgsketch", walLevel: "logical", followed: true},
		{name: "pgsketch, identity FULL", walLevel: "logical", followed: true, initFlags: []string{"--replica-identity-full"}},
		{name: "slot read and discarded", walLevel: "logical", discarded: true},
	}
	defer func() {
		for _, c := range contenders {
			if c.discarder != nil {
				c.discarder.stop()
			}
			if c.server != nil {
				err = errors.Join(err, c.server.Close())
			}
		}
	}()
	for _, c := range contenders {
		fmt.Fprintf(options.Log, "Setting up %s\n", c.name)
		if err := c.start(ctx, options); err != nil {
			return nil, err
		}
	}
	reads, err := compare(ctx, options, "select-only", contenders[:2])
	if err != nil {
		return nil, err
	}
	writes, err := compare(ctx, options, "tpcb-like", contenders)
	return &Pgbench{Machine: report.Machine(), Throughputs: append(reads, writes...)}, err
}

func (c *contender) start(ctx context.Context, options PgbenchOptions) (err error) {
	// No checkpoint falls within the run, so full-page images do not blur the WAL's size.
	settings := map[string]string{"wal_level": c.walLevel, "shared_buffers": "512MB", "checkpoint_timeout": "1d", "max_wal_size": "100GB"}
	c.server, err = rig.Start(ctx, rig.Options{Binary: options.Binary,
		Cluster: cluster.Options{PGConfig: options.PGConfig, NoExtension: !c.followed, Settings: settings}}, 1)
	if err != nil {
		return err
	}
	if c.db, err = c.server.Create(ctx, nil); err != nil {
		return err
	}
	if _, err := c.pgbench(ctx, "--initialize", "--quiet", "--scale", strconv.Itoa(options.Scale)); err != nil {
		return err
	}
	if c.discarded {
		return c.db.With(ctx, func(conn *pgx.Conn) (err error) {
			c.discarder, err = discard(ctx, conn)
			return err
		})
	} else if !c.followed {
		return nil
	}
	if err := c.db.Init(ctx, nil, c.initFlags...); err != nil {
		return err
	}
	_, err = c.db.Follow(ctx)
	return err
}

func (c *contender) pgbench(ctx context.Context, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, c.server.Cluster.Installation.Program("pgbench"), append(args, c.db.DSN)...)
	cmd.Env = c.server.Cluster.Env("postgres")
	out, err := cmd.CombinedOutput()
	if err != nil {
		return nil, errors.Join(ctx.Err(), fmt.Errorf("pgbench: %w\n%s", err, out))
	}
	return out, nil
}

func compare(ctx context.Context, options PgbenchOptions, script string, contenders []*contender) ([]Throughput, error) {
	fmt.Fprintf(options.Log, "Running %s\n", script)
	bar := progress.New(options.Log, script, int64((1+options.Rounds)*len(contenders)))
	defer bar.Finish()
	rates, wals := make([][]float64, len(contenders)), make([][]float64, len(contenders))
	for round := range 1 + options.Rounds {
		for turn := range contenders {
			i := (turn + round) % len(contenders)
			rate, wal, err := contenders[i].measure(ctx, script, options.Clients)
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

var pgbenchFigures = regexp.MustCompile(`(?s)actually processed: (\d+).*\ntps = ([\d.]+)`)

// measure returns transactions a second and WAL bytes a transaction. It then lets the sidecar catch
// up, which would otherwise take processor time from the next server's turn.
func (c *contender) measure(ctx context.Context, script string, clients int) (rate, wal float64, err error) {
	err = c.db.With(ctx, func(conn *pgx.Conn) error {
		var start string
		if err := conn.QueryRow(ctx, "SELECT pg_current_wal_insert_lsn()::text").Scan(&start); err != nil {
			return err
		}
		out, err := c.pgbench(ctx, "--builtin", script, "--no-vacuum", "--time", "1", "--client", strconv.Itoa(clients))
		if err != nil {
			return err
		}
		figures := pgbenchFigures.FindSubmatch(out)
		if figures == nil {
			return fmt.Errorf("pgbench printed no rate:\n%s", out)
		}
		return conn.QueryRow(ctx, "SELECT $1::float8, (pg_current_wal_insert_lsn() - $2::pg_lsn)::float8 / $3::float8",
			string(figures[2]), start, string(figures[1])).Scan(&rate, &wal)
	})
	if err == nil && c.followed {
		err = c.db.Settle(ctx)
	} else if err == nil && c.discarded {
		err = c.db.With(ctx, func(conn *pgx.Conn) error { return c.discarder.catchUp(ctx, conn) })
	}
	return rate, wal, err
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
	report.Table(w, "pgbench with fsync off, medians over the rounds; "+p.Machine, rows...)
}

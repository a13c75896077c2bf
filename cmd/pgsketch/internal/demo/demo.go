// Package demo shows the whole product on a throwaway cluster. Every figure that it prints is measured.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/report"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/setup"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/status"
	"github.com/pgsketch/pgsketch/internal/bench/dataset"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/localpg/launch"
	"github.com/pgsketch/pgsketch/internal/term/display"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

const (
	database = "demo"
	patience = 5 * time.Minute
)

// Options says what to run the demo on, and where it writes.
type Options struct {
	// From is a clone of the STATS benchmark, or empty for generated data.
	From     string
	PGConfig string
	// Progress gets the bars, if it is a terminal.
	Out, Progress io.Writer
}

// story is a data set and what the demo does with it.
type story struct {
	about  string
	tables []dataset.Table
	joins  []string
	// keepRows is low enough for a table to be above it.
	keepRows int
	// query is a join that PostgreSQL misjudges, and write changes its size.
	query, write string
	// unfiltered is a chain through a table above keepRows, which it joins on two keys.
	unfiltered string
	// long and short are the application's other statements. A short one has %d for an ID.
	long, short []string
}

type demo struct {
	Options
	*story
	cluster *cluster.Cluster
	conn    *pgx.Conn
	sidecar *launch.Sidecar
	chapter int
	report  *report.Report
}

// Run runs the demo, and returns the report that it ends with. However it ends, it leaves no process and none of the cluster's files.
func Run(ctx context.Context, options Options) (_ *report.Report, err error) {
	d := &demo{Options: options, story: shop()}
	if options.From != "" {
		if d.story, err = stats(options.From); err != nil {
			return nil, err
		}
	}
	defer func() { err = errors.Join(err, d.cleanUp()) }()
	for _, step := range []func(context.Context) error{
		d.startCluster, d.load, d.startSidecar, d.showPlans, d.showSources, d.showWrite, d.showSketches, d.showReport,
	} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	fmt.Fprint(d.Out, "\nTo try it on a database of your own, start with \"pgsketch check\".\n")
	return d.report, nil
}

func (d *demo) startCluster(ctx context.Context) (err error) {
	d.heading("Set-up")
	spinner := progress.New(d.Progress, "building the extension and starting PostgreSQL", 0)
	d.cluster, err = cluster.Start(ctx, cluster.Options{PGConfig: d.PGConfig, Settings: map[string]string{
		"autovacuum":       "off", // so that nothing runs ANALYZE unseen
		"pgsketch.timeout": "5s",  // so that a busy machine shows the same plans
	}})
	spinner.Finish()
	if err != nil {
		return err
	}
	d.say("Started a throwaway %s in %s.", d.cluster.Installation.Version, d.cluster.Dir)
	if err := d.cluster.CreateDatabase(ctx, database); err != nil {
		return err
	}
	d.conn, err = d.cluster.Connect(ctx, database)
	return err
}

func (d *demo) load(ctx context.Context) error {
	bar := progress.New(d.Progress, "loading", int64(len(d.tables))+1)
	var total int64
	err := dataset.Load(ctx, d.conn, d.tables, func(_ string, rows int64) {
		total += rows
		bar.Add(1)
	})
	bar.Finish()
	if err == nil {
		d.say("Loaded and analyzed %s rows: %s.", display.Count(total), d.about)
	}
	return err
}

func (d *demo) startSidecar(ctx context.Context) error {
	options := setup.Options{Joins: d.joins, Socket: filepath.Join(d.cluster.SocketDir(), "pgsketch.sock")}
	if _, err := setup.Init(ctx, d.conn, options); err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command(self)
	cmd.Env = d.cluster.Env(database)
	stateDir, logPath := filepath.Join(d.cluster.Dir, "state"), filepath.Join(d.cluster.Dir, "sidecar.log")
	if d.sidecar, err = launch.Start(cmd, stateDir, logPath, "--keep-rows", strconv.Itoa(d.keepRows)); err != nil {
		return err
	}
	if err := d.wait(ctx, "the sidecar is reading the tables"); err != nil {
		return err
	}
	d.say("Ran \"pgsketch init\" and \"pgsketch run --keep-rows %d\". A table above that cap is sampled and sketched:\n", d.keepRows)
	state, err := status.Read(ctx, d.conn)
	if err == nil {
		state.PrintTables(d.Out, inset)
	}
	return err
}

// wait waits for the sidecar to settle, but not for one that has ended.
func (d *demo) wait(ctx context.Context, label string) error {
	defer progress.New(d.Progress, label, 0).Finish()
	waiting, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	go func() {
		select {
		case <-d.sidecar.Done():
			stop(errors.New("the sidecar has ended"))
		case <-waiting.Done():
		}
	}()
	err := status.Wait(waiting, d.conn, patience)
	if err == nil {
		return nil
	}
	return d.sidecar.WithLog(cmp.Or(context.Cause(waiting), err))
}

func (d *demo) cleanUp() error {
	if d.sidecar != nil {
		d.sidecar.End(syscall.SIGKILL, patience)
	}
	if d.conn != nil {
		d.conn.Close(context.Background())
	}
	if d.cluster == nil {
		return nil
	}
	if err := d.cluster.Close(); err != nil {
		return err
	}
	fmt.Fprintln(d.Out, "The throwaway cluster has been removed.")
	return nil
}

package demo

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/explain"
	"github.com/pgsketch/pgsketch/internal/term/display"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

// Prose starts at the margin, and what the programs print at the inset.
const (
	margin = "   "
	inset  = "     "
)

func (d *demo) heading(title string) {
	d.chapter++
	if d.chapter > 1 {
		fmt.Fprintln(d.Out)
	}
	fmt.Fprintf(d.Out, "%d. %s\n\n", d.chapter, title)
}

func (d *demo) say(format string, args ...any) { fmt.Fprintf(d.Out, margin+format+"\n", args...) }

func (d *demo) quote(text string) { fmt.Fprint(d.Out, display.Indent(inset, text), "\n\n") }

func (d *demo) set(ctx context.Context, setting, value string) error {
	_, err := d.conn.Exec(ctx, "SELECT set_config($1, $2, false)", setting, value)
	return err
}

// showPlans runs the query without and with pgsketch.
func (d *demo) showPlans(ctx context.Context) error {
	d.heading("A chain join, before and after")
	d.quote(d.query)
	var times []time.Duration
	for _, side := range []struct{ mode, title string }{{"off", "Stock PostgreSQL"}, {"on", "With pgsketch, which has never seen this query"}} {
		if err := d.set(ctx, "pgsketch.mode", side.mode); err != nil {
			return err
		}
		spinner := progress.New(d.Progress, "running the query", 0)
		plan, err := runPlan(ctx, d.conn, d.query)
		spinner.Finish()
		if err != nil {
			return err
		}
		times = append(times, plan.elapsed())
		d.say("%s: %s ms, planning included\n", side.title, display.Count(plan.elapsed().Milliseconds()))
		plan.print(d.Out)
		fmt.Fprintln(d.Out)
	}
	d.say("Run time: %s ms before and %s ms after, a speed-up of %.1fx.",
		display.Count(times[0].Milliseconds()), display.Count(times[1].Milliseconds()), times[0].Seconds()/times[1].Seconds())
	return nil
}

// showSources shows the sub-plans once the sidecar has built what the query showed it to be useful.
func (d *demo) showSources(ctx context.Context) error {
	d.heading("Where the estimates come from")
	if err := d.wait(ctx, "the sidecar is building a sketch"); err != nil {
		return err
	}
	d.say("Joins of tables that are kept whole are exact. Those with the large table come from its sample or")
	d.say("its sketches, and have an interval. This is \"pgsketch explain --analyze\":\n")
	return d.showSubPlans(ctx, d.query)
}

func (d *demo) count(ctx context.Context, query string) ([]explain.SubPlan, error) {
	defer progress.New(d.Progress, "counting the true rows", 0).Finish()
	plans, err := explain.Query(ctx, d.conn, query, true)
	if err == nil && len(plans) == 0 {
		err = errors.New("pgsketch.explain found no join in the query")
	}
	return plans, err
}

func (d *demo) showSubPlans(ctx context.Context, query string) error {
	plans, err := d.count(ctx, query)
	if err == nil {
		explain.Print(d.Out, inset, plans)
	}
	return err
}

// showWrite shows the estimate of the whole join on either side of a write.
func (d *demo) showWrite(ctx context.Context) error {
	d.heading("The estimate follows a write, with no ANALYZE")
	d.quote(d.write)
	before, err := d.count(ctx, d.query)
	if err != nil {
		return err
	}
	tag, err := d.conn.Exec(ctx, d.write)
	if err != nil {
		return err
	}
	committed := time.Now()
	if err := d.wait(ctx, "the sidecar is reading the WAL"); err != nil {
		return err
	}
	d.say("%s rows were written. %s ms after the commit the sidecar had them from the WAL:\n",
		display.Count(tag.RowsAffected()), display.Count(time.Since(committed).Milliseconds()))
	after, err := d.count(ctx, d.query)
	if err != nil {
		return err
	}
	whole := []explain.SubPlan{before[len(before)-1], after[len(after)-1]}
	whole[0].Relations += ", before"
	whole[1].Relations += ", after"
	explain.Print(d.Out, inset, whole)
	return nil
}

// showSketches shows a chain whose middle table has a sketch over both its keys.
func (d *demo) showSketches(ctx context.Context) error {
	d.heading("From sketches alone")
	d.quote("SET pgsketch.estimator = sketch;\n" + d.unfiltered)
	if err := d.set(ctx, "pgsketch.estimator", "sketch"); err != nil {
		return err
	}
	// Whole tables get sketches only once a query has missed them.
	if _, err := explain.Query(ctx, d.conn, d.unfiltered, false); err != nil {
		return err
	}
	if err := d.wait(ctx, "the sidecar is building a sketch"); err != nil {
		return err
	}
	d.say("No kept row is read now. The table in the middle has one sketch over both its keys, and an FFT")
	d.say("cross-correlation carries the estimate from one key to the other:\n")
	return d.showSubPlans(ctx, d.unfiltered)
}

package report

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Table prints a title and then rows whose cells are separated by tabs.
func Table(w io.Writer, title string, rows ...string) {
	fmt.Fprintf(w, "\n%s\n", title)
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	for _, row := range rows {
		fmt.Fprintf(table, "  %s\n", row)
	}
	table.Flush()
}

// Print writes the summary that the last Save made.
func (r *Results) Print(w io.Writer) {
	setup, summary := r.Setup, r.Summary
	fmt.Fprintf(w, "%s on %s: %d rows\nPostgreSQL %s; %s\n", setup.Benchmark, setup.Data, setup.Rows, setup.Server, setup.Machine)
	fmt.Fprintln(w, setup.Published.describe())

	printArms(w, r, summary.Accuracy, fmt.Sprintf("Q-error over %d joins", summary.Accuracy[Stock].Count),
		"p50\tp90\tp95\tp99\tmax\tabstained", func(a Accuracy) string {
			return fmt.Sprintf("%s\t%s\t%s\t%s\t%s\t%d", short(a.P50), short(a.P90), short(a.P95), short(a.P99), short(a.Max), a.Abstentions)
		})
	stock := summary.Planning[Stock]
	printArms(w, r, summary.Planning, fmt.Sprintf("Median planning time over %d queries", len(r.Queries)),
		"first sight\tof stock\trepeated\tof stock", func(p Planning) string {
			return fmt.Sprintf("%.2f ms\t%.2f\t%.2f ms\t%.2f", p.First, p.First/stock.First, p.Repeated, p.Repeated/stock.Repeated)
		})
	r.printTotals(w, summary.Small, "under")
	r.printTotals(w, summary.Large, "of at least")
	if len(summary.Small)+len(summary.Large) > 0 && len(summary.Wrong) == 0 {
		fmt.Fprintln(w, "\nEvery query that finished returned its true count.")
	}
}

func (r *Results) printTotals(w io.Writer, totals map[string]Total, size string) {
	stock := totals[Stock]
	title := fmt.Sprintf("Plan plus run time of %d queries %s %d million rows (a query that times out counts as %g s)",
		stock.Queries, size, LargeRows/1_000_000, r.Setup.TimeLimit/1000)
	header := fmt.Sprintf("total\tof stock\ttimed out\tover %g times stock + %d ms", slowerFactor, slowerMargin)
	printArms(w, r, totals, title, header, func(t Total) string {
		slower := strconv.Itoa(len(t.Slower))
		if len(t.Slower) > 0 {
			slower += fmt.Sprint(" ", t.Slower)
		}
		return fmt.Sprintf("%.1f s\t%.2f\t%d\t%s", t.Time/1000, t.Time/stock.Time, t.TimedOut, slower)
	})
}

func printArms[T any](w io.Writer, r *Results, figures map[string]T, title, header string, cells func(T) string) {
	rows := []string{"arm\t" + header}
	for _, arm := range r.Setup.Arms {
		if figure, measured := figures[arm]; measured {
			rows = append(rows, arm+"\t"+cells(figure))
		}
	}
	if len(rows) > 1 {
		Table(w, title, rows...)
	}
}

func (a Agreement) describe() string {
	switch {
	case a.Checked == 0:
		return "True counts are computed. No published count applies to this data."
	case a.Differing == 0:
		return fmt.Sprintf("True counts are computed, and equal all %d published ones.", a.Checked)
	}
	text := fmt.Sprintf("True counts are computed, and %d of %d DIFFER from the published ones: this is not the original data,\n"+
		"so these figures cannot be compared with published ones, and replayed estimates were made for other rows.", a.Differing, a.Checked)
	if len(a.Suspects) > 0 {
		text += "\nEach query that differs reads " + strings.Join(a.Suspects, " or ") + "."
	}
	return text
}

// short keeps three digits of a q-error, or all those before the point.
func short(q float64) string {
	switch {
	case q < 10:
		return fmt.Sprintf("%.2f", q)
	case q < 100:
		return fmt.Sprintf("%.1f", q)
	}
	return fmt.Sprintf("%.0f", q)
}

package sketches

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/pgsketch/pgsketch/internal/term/display"
)

// tasks has each task's title and what its error is.
var tasks = []struct{ name, title, measure string }{
	{joinTask, "Two-way join", "relative error"},
	{chainTask, "Chain of three relations", "relative error"},
	{topTask, "Top 100 keys", "share missed"},
	{distinctTask, "Distinct count", "relative error"},
	{quantileTask, "Percentiles", "worst error in rank"},
}

// series is one sketch's figures, by size.
type series struct {
	data, sketch string
	bytes        []int
	values       []float64
}

func appendValue(all []series, data, sketch string, bytes int, value float64) []series {
	if n := len(all); n == 0 || all[n-1].data != data || all[n-1].sketch != sketch {
		all = append(all, series{data: data, sketch: sketch})
	}
	last := &all[len(all)-1]
	last.bytes, last.values = append(last.bytes, bytes), append(last.values, value)
	return all
}

// errorSeries returns a task's errors in percent.
func (r *Results) errorSeries(task string) (all []series) {
	for _, p := range r.Errors {
		if p.Task == task {
			all = appendValue(all, p.Data, p.Sketch, p.Bytes, 100*p.Error)
		}
	}
	return all
}

// updateSeries returns millions of updates a second.
func (r *Results) updateSeries() (all []series) {
	for _, u := range r.Updates {
		all = appendValue(all, "Zipf 1.0", u.Sketch, u.Bytes, 1000/u.Nanoseconds)
	}
	return all
}

// Print writes the tables and the claims.
func (r *Results) Print(w io.Writer) {
	fmt.Fprintf(w, "Zipf streams have %s rows over %s keys. Each error is the mean of %d seeds.\n",
		display.Count(r.Setup.Rows), display.Count(r.Setup.Domain), r.Setup.Seeds)
	if !slices.ContainsFunc(r.Errors, func(p point) bool { return p.Family == realColumns }) {
		fmt.Fprintln(w, "To measure real columns too, add --from DIR.")
	}
	for _, task := range tasks {
		fmt.Fprintf(w, "\n%s: %s (%%)\n", task.title, task.measure)
		printSeries(w, r.errorSeries(task.name), r.Setup.Sizes)
	}
	fmt.Fprintln(w, "\nUpdates, one at a time (millions a second)")
	printSeries(w, r.updateSeries(), r.Setup.updateSizes())

	fmt.Fprintln(w, "\nThe papers' claims. A ratio of errors is the median over data sets and sizes.")
	for _, c := range r.Claims {
		fmt.Fprintf(w, "\n%s\n", c.Claim)
		table := display.NewTable("ratio", "on", ">ours", "claimed", "agrees")
		for _, f := range c.Figures {
			claimed, agrees := fmt.Sprint("at most ", f.High), "no"
			if f.High == 0 {
				claimed = fmt.Sprint("at least ", f.Low)
			}
			if f.Agrees {
				agrees = "yes"
			}
			table.Add(f.Of, f.On, twoDigits(f.Ratio), claimed, agrees)
		}
		table.Print(w, "  ")
	}
}

func printSeries(w io.Writer, all []series, sizes []int) {
	headings := []string{"data", "sketch"}
	for _, bytes := range sizes {
		headings = append(headings, ">"+display.Size(bytes).String())
	}
	table := display.NewTable(headings...)
	for i, s := range all {
		cells := append([]string{s.data, s.sketch}, slices.Repeat([]string{"-"}, len(sizes))...)
		if i > 0 && all[i-1].data == s.data {
			cells[0] = ""
		}
		for j, value := range s.values {
			cells[2+j] = twoDigits(value)
		}
		table.Add(cells...)
	}
	table.Print(w, "  ")
}

func twoDigits(x float64) string {
	if x < 1e-9 {
		return "0"
	}
	return strconv.FormatFloat(x, 'f', max(0, 1-int(math.Floor(math.Log10(x)))), 64)
}

// Save writes results.json and the plots into a directory that exists, and returns their paths.
func (r *Results) Save(dir string) ([]string, error) {
	data, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return nil, err
	}
	paths := []string{filepath.Join(dir, "results.json")}
	if err := os.WriteFile(paths[0], append(data, '\n'), 0o644); err != nil {
		return nil, err
	}
	for _, task := range tasks {
		paths = append(paths, filepath.Join(dir, task.name+".png"))
		if err := savePlot(paths[len(paths)-1], task.measure+" (%)", r.errorSeries(task.name)); err != nil {
			return nil, err
		}
	}
	paths = append(paths, filepath.Join(dir, "updates.png"))
	return paths, savePlot(paths[len(paths)-1], "million updates a second", r.updateSeries())
}

package report

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"

	"github.com/pgsketch/pgsketch/internal/bench/chart"
)

const plotWidth, plotHeight = 16 * vg.Centimeter, 9 * vg.Centimeter

// Plot draws what has been measured into dir, and returns the files' paths.
func (r *Results) Plot(dir string) ([]string, error) {
	var paths []string
	for _, figure := range []struct {
		file, x, y string
		xAxis      func(*plot.Axis)
		curve      func(arm string) plotter.XYs
	}{
		{"q-error.png", "percentile of the joins", "q-error", percentileAxis, r.errorCurve},
		{"speed-up.png", "queries, from least to most gain", "stock's time / this arm's time", countAxis, r.speedUpCurve},
	} {
		p := plot.New()
		p.Title.Text, p.X.Label.Text, p.Y.Label.Text = r.title(), figure.x, figure.y
		figure.xAxis(&p.X)
		path := filepath.Join(dir, figure.file)
		if drawn, err := r.draw(p, figure.curve); err != nil {
			return nil, fmt.Errorf("draw %s: %w", path, err)
		} else if !drawn {
			continue
		}
		if err := p.Save(plotWidth, plotHeight, path); err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}

func (r *Results) title() string {
	if published := r.Setup.Published; published.Checked == 0 || published.Differing > 0 {
		return r.Setup.Benchmark + " (not the original data)"
	}
	return r.Setup.Benchmark
}

func (r *Results) draw(p *plot.Plot, curve func(arm string) plotter.XYs) (drawn bool, err error) {
	chart.AddGrid(p)
	for i, arm := range r.Setup.Arms {
		points := curve(arm)
		if len(points) == 0 {
			continue
		}
		line, err := plotter.NewLine(points)
		if err != nil {
			return false, err
		}
		colour, round := chart.Colour(i)
		line.Color, line.Width, line.Dashes = colour, vg.Points(1.5), plotutil.Dashes(round)
		p.Add(line)
		p.Legend.Add(arm, line)
		drawn = true
	}
	p.Y.Min, p.Y.Max = p.Y.Min/1.1, max(p.Y.Max*1.1, 2)
	chart.Logarithmic(&p.Y)
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs = true, true, vg.Points(16)
	p.Title.Padding = vg.Points(6)
	return drawn, nil
}

// percentileAxis counts nines, so that the tail, where methods differ, gets most of the width.
func percentileAxis(axis *plot.Axis) {
	axis.Tick.Marker = plot.ConstantTicks{{Value: nines(0.5), Label: "50"}, {Value: nines(0.9), Label: "90"},
		{Value: nines(0.99), Label: "99"}, {Value: nines(0.999), Label: "99.9"}}
}

// countAxis labels up to ten whole numbers.
func countAxis(axis *plot.Axis) {
	axis.Tick.Marker = plot.TickerFunc(func(_, high float64) (ticks []plot.Tick) {
		step := 1
		for 10*step < int(high) {
			step *= 5
		}
		for count := step; count <= int(high); count += step {
			ticks = append(ticks, plot.Tick{Value: float64(count), Label: strconv.Itoa(count)})
		}
		return ticks
	})
}

func nines(share float64) float64 { return -math.Log10(1 - share) }

func (r *Results) errorCurve(arm string) plotter.XYs {
	errors, _ := r.qErrors(arm)
	return ascending(errors, func(rank float64) float64 { return nines(rank / float64(len(errors))) })
}

// speedUpCurve leaves out a query where either side timed out, since its ratio is unknown.
func (r *Results) speedUpCurve(arm string) plotter.XYs {
	var gains []float64
	for _, q := range r.Queries {
		if len(q.Runs) > 0 && !q.best(Stock).TimedOut && !q.best(arm).TimedOut {
			gains = append(gains, q.best(Stock).Time/q.best(arm).Time)
		}
	}
	return ascending(gains, func(rank float64) float64 { return rank + 1 })
}

func ascending(values []float64, place func(rank float64) float64) plotter.XYs {
	slices.Sort(values)
	points := make(plotter.XYs, len(values))
	for i, value := range values {
		points[i] = plotter.XY{X: place(float64(i)), Y: value}
	}
	return points
}

package report

import (
	"fmt"
	"path/filepath"
	"slices"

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
		curve      func(arm string) plotter.XYs
	}{
		{"q-error.png", "joins, from best to worst (%)", "q-error", r.errorCurve},
		{"speed-up.png", "queries, from least to most gain", "stock's time / this arm's time", r.speedUpCurve},
	} {
		p := plot.New()
		p.Title.Text, p.X.Label.Text, p.Y.Label.Text = r.title(), figure.x, figure.y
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
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs = true, true, vg.Points(8)
	return drawn, nil
}

func (r *Results) errorCurve(arm string) plotter.XYs {
	errors, _ := r.qErrors(arm)
	return ascending(errors, 100/float64(len(errors)))
}

// speedUpCurve leaves out a query where either side timed out, since its ratio is unknown.
func (r *Results) speedUpCurve(arm string) plotter.XYs {
	var gains []float64
	for _, q := range r.Queries {
		if len(q.Runs) > 0 && !q.best(Stock).TimedOut && !q.best(arm).TimedOut {
			gains = append(gains, q.best(Stock).Time/q.best(arm).Time)
		}
	}
	return ascending(gains, 1)
}

func ascending(values []float64, step float64) plotter.XYs {
	slices.Sort(values)
	points := make(plotter.XYs, len(values))
	for i, value := range values {
		points[i] = plotter.XY{X: float64(i+1) * step, Y: value}
	}
	return points
}

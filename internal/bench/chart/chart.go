// Package chart holds what the benchmarks' plots have in common.
package chart

import (
	"image/color"
	"math"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
)

// The Okabe-Ito colours, which stay apart for colour-blind readers.
var palette = []color.RGBA{{0, 0, 0, 255}, {230, 159, 0, 255}, {0, 114, 178, 255}, {0, 158, 115, 255},
	{213, 94, 0, 255}, {204, 121, 167, 255}, {86, 180, 233, 255}}

// Colour returns the colour of the i-th curve, and how often the colours have run out before it.
func Colour(i int) (colour color.Color, round int) { return palette[i%len(palette)], i / len(palette) }

// AddGrid adds a faint grid.
func AddGrid(p *plot.Plot) {
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = color.Gray{Y: 225}, color.Gray{Y: 225}
	p.Add(grid)
}

// Logarithmic gives an axis a logarithmic scale. It labels powers of ten, and on a short axis their
// doubles and halves too.
func Logarithmic(axis *plot.Axis) {
	axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(plainLogTicks)
}

func plainLogTicks(low, high float64) []plot.Tick {
	steps := []float64{1}
	if high/low < 1000 {
		steps = []float64{1, 2, 5}
	}
	var ticks []plot.Tick
	for power := int(math.Floor(math.Log10(low))); math.Pow10(power) <= high; power++ {
		for _, step := range steps {
			if value := step * math.Pow10(power); low <= value && value <= high {
				ticks = append(ticks, plot.Tick{Value: value, Label: strconv.FormatFloat(value, 'f', max(0, -power), 64)})
			}
		}
	}
	return ticks
}

package sketches

import (
	"bytes"
	"math"
	"os"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"

	"github.com/pgsketch/pgsketch/internal/bench/chart"
)

const panelWidth, panelHeight, legendWidth = 8 * vg.Centimeter, 6.5 * vg.Centimeter, 4 * vg.Centimeter

// savePlot draws a panel for each data set, on logarithmic axes, and one legend. A value of zero has no
// place on them and is left out.
func savePlot(path, measure string, all []series) error {
	var panels []*plot.Plot
	var sketches []string
	legend := plot.NewLegend()
	for i, s := range all {
		if i == 0 || all[i-1].data != s.data {
			panels = append(panels, newPanel(s.data, measure))
		}
		line, dots, err := plotter.NewLinePoints(s.points())
		if err != nil {
			return err
		}
		if !slices.Contains(sketches, s.sketch) {
			sketches = append(sketches, s.sketch)
			legend.Add(s.sketch, line)
		}
		colour, round := chart.Colour(slices.Index(sketches, s.sketch))
		line.Color, line.Width, line.Dashes = colour, vg.Points(1.5), plotutil.Dashes(round)
		dots.Color, dots.Shape, dots.Radius = colour, draw.CircleGlyph{}, vg.Points(2)
		panel := panels[len(panels)-1]
		panel.X.Min, panel.X.Max = min(panel.X.Min, kibibytes(s.bytes[0])), max(panel.X.Max, kibibytes(slices.Max(s.bytes)))
		if len(line.XYs) > 0 {
			panel.Add(line, dots)
		}
	}

	tiles := draw.Tiles{Rows: (len(panels) + 2) / 3, PadX: vg.Points(10), PadY: vg.Points(10), PadTop: vg.Points(4), PadRight: vg.Points(8)}
	tiles.Cols = (len(panels) + tiles.Rows - 1) / tiles.Rows
	width, height := vg.Length(tiles.Cols)*panelWidth, vg.Length(tiles.Rows)*panelHeight
	if len(panels) == 1 {
		width, height = 1.5*width, 1.3*height
	}
	image := vgimg.New(width+legendWidth, height)
	canvas := draw.New(image)
	for i, panel := range panels {
		if math.IsInf(panel.Y.Min, 0) {
			panel.Y.Min, panel.Y.Max = 1, 1
		}
		panel.Y.Min, panel.Y.Max = panel.Y.Min/1.6, panel.Y.Max*1.6
		// Down, then across, so that a family of data shares a column.
		panel.Draw(tiles.At(draw.Crop(canvas, 0, -legendWidth, 0, 0), i/tiles.Rows, i%tiles.Rows))
	}
	legend.Top, legend.Left, legend.Padding, legend.TextStyle.Font.Size = true, true, vg.Points(3), 10
	legend.Draw(draw.Crop(canvas, width, 0, 0, -vg.Points(20)))
	var png bytes.Buffer
	if _, err := (vgimg.PngCanvas{Canvas: image}).WriteTo(&png); err != nil {
		return err
	}
	return os.WriteFile(path, png.Bytes(), 0o644)
}

func kibibytes(bytes int) float64 { return float64(bytes) / 1024 }

func (s series) points() (points plotter.XYs) {
	for i, value := range s.values {
		if value > 1e-9 {
			points = append(points, plotter.XY{X: kibibytes(s.bytes[i]), Y: value})
		}
	}
	return points
}

func newPanel(title, measure string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, "KiB a sketch", measure
	p.Title.TextStyle.Font.Size, p.X.Label.TextStyle.Font.Size, p.Y.Label.TextStyle.Font.Size = 11, 10, 10
	chart.AddGrid(p)
	chart.Logarithmic(&p.Y)
	p.X.Scale, p.X.Tick.Marker = plot.LogScale{}, plot.TickerFunc(func(low, high float64) (ticks []plot.Tick) {
		for size := low; size <= high; size *= 2 {
			ticks = append(ticks, plot.Tick{Value: size, Label: strconv.FormatFloat(size, 'f', -1, 64)})
		}
		return ticks
	})
	return p
}

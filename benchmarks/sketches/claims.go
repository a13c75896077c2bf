package sketches

import (
	"fmt"
	"math"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
)

// claim is a paper's statement beside our figures.
type claim struct {
	Claim   string   `json:"claim"`
	Figures []figure `json:"figures"`
}

// figure is a ratio, which agrees with its claim if it lies from Low to High.
type figure struct {
	Of     string  `json:"of"`
	On     string  `json:"on"`
	Ratio  float64 `json:"ratio"`
	Low    float64 `json:"low,omitempty"`
	High   float64 `json:"high,omitempty"`
	Agrees bool    `json:"agrees"`
}

func newFigure(of, on string, ratio, low, high float64) figure {
	return figure{of, on, ratio, low, high, ratio >= low && (high == 0 || ratio <= high)}
}

func (r *Results) judge() []claim {
	const aboutATenth, noGrowth = 0.15, 2
	sizes := r.Setup.updateSizes()
	growth := fmt.Sprintf("%d times the width", sizes[len(sizes)-1]/sizes[0])
	return []claim{
		{"JoinSketch has about a tenth of Fast-AGMS's error at equal memory.", r.errorRatios(joinTask, joinSketch, fastAGMS, 0, aboutATenth)},
		{"Skimming has a fifth or less of basic AMS's error.", r.errorRatios(joinTask, skimmed, basicAMS, 0, 0.2)},
		{"WavingSketch's join error lies between those of Fast-AGMS and JoinSketch.",
			append(r.errorRatios(joinTask, waving, fastAGMS, 0, 1), r.errorRatios(joinTask, waving, joinSketch, 1, 0)...)},
		{"Convolution is at least as accurate as AMS multi-join, with an update cost that does not grow with width.",
			append(r.errorRatios(chainTask, convolution, basicAMS, 0, 1),
				newFigure("convolution's update time, wide / narrow", growth, r.growth(convolution), 0, noGrowth),
				newFigure("AMS's update time, wide / narrow", growth, r.growth(multiAMS), noGrowth, 0))},
	}
}

// errorRatios gives, for each family of data, the median ratio of two sketches' errors over its data sets
// and the sizes at which both were run.
func (r *Results) errorRatios(task, sketch, rival string, low, high float64) (figures []figure) {
	rivals := map[point]float64{}
	for _, p := range r.Errors {
		if p.Task == task && p.Sketch == rival {
			rivals[point{Data: p.Data, Bytes: p.Bytes}] = p.Error
		}
	}
	for _, family := range []string{plainZipf, shiftedZipf, realColumns} {
		var ratios []float64
		for _, p := range r.Errors {
			if theirs := rivals[point{Data: p.Data, Bytes: p.Bytes}]; p.Task == task && p.Sketch == sketch && p.Family == family && theirs > 0 {
				ratios = append(ratios, p.Error/theirs)
			}
		}
		if len(ratios) > 0 {
			figures = append(figures, newFigure(sketch+" / "+rival, family, sketchkit.Median(ratios), low, high))
		}
	}
	return figures
}

// growth is a sketch's update time at the largest size over that at the smallest.
func (r *Results) growth(sketch string) float64 {
	first, last := math.NaN(), math.NaN()
	for _, u := range r.Updates {
		if u.Sketch == sketch {
			last = u.Nanoseconds
			if math.IsNaN(first) {
				first = last
			}
		}
	}
	return last / first
}

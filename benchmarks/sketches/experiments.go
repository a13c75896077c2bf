package sketches

import (
	"errors"
	"math"

	"github.com/pgsketch/pgsketch/ams"
	"github.com/pgsketch/pgsketch/countmin"
	"github.com/pgsketch/pgsketch/distinct"
	"github.com/pgsketch/pgsketch/fastagms"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
	"github.com/pgsketch/pgsketch/joinsketch"
	"github.com/pgsketch/pgsketch/sketch"
	"github.com/pgsketch/pgsketch/skimsketch"
	"github.com/pgsketch/pgsketch/wavingsketch"
)

// The tasks.
const (
	joinTask     = "join"
	chainTask    = "chain"
	topTask      = "top"
	distinctTask = "distinct"
	quantileTask = "quantile"
)

// The sketches.
const (
	basicAMS        = "AMS"
	fastAGMS        = "Fast-AGMS"
	countMin        = "Count-Min"
	skimmed         = "skimmed"
	waving          = "WavingSketch"
	joinSketch      = "JoinSketch"
	partition       = "COMPASS"
	convolution     = "convolution"
	distinctSample  = "distinct sample"
	distinctCounter = "distinct counter"
	dyadicCountMin  = "dyadic Count-Min"
)

const (
	// counterBytes is what a counter of a linear sketch is charged, as in the papers, however it is stored.
	counterBytes = 4
	// The JoinSketch paper gives its rivals three rows. The other papers use more.
	fewRows, manyRows = 3, 5
	topKeys           = 100
)

var errEmptyJoin = errors.New("the columns have no key in common, so an error has no scale; check the files under --from")

func newAMS(bytes int, seed uint64) *ams.Sketch {
	return ams.New(manyRows, bytes/counterBytes/manyRows, seed)
}

func newFastAGMS(bytes int, seed uint64) *fastagms.Sketch {
	return fastagms.New(fewRows, bytes/counterBytes/fewRows, seed)
}

func newCountMin(bytes int, seed uint64) *countmin.Sketch {
	return countmin.New(fewRows, bytes/counterBytes/fewRows, seed)
}

// newSkimmed pays for the levels of the dyadic search that keys of so many bits need.
func newSkimmed(keyBits int) func(bytes int, seed uint64) *skimsketch.Sketch {
	const probeWidth = 4
	counters := skimsketch.New(manyRows, probeWidth, keyBits, 0).Counters()
	return func(bytes int, seed uint64) *skimsketch.Sketch {
		return skimsketch.New(manyRows, bytes/counterBytes/counters*probeWidth, keyBits, seed)
	}
}

// The sizes of a sampled key, of a distinct counter's 24 levels, and of the ranges' 48 rows.
func newSample(bytes int, seed uint64) *distinct.Sample { return distinct.NewSample(bytes/28, seed) }
func newCounter(bytes int, seed uint64) *distinct.Counter {
	return distinct.NewCounter(bytes/2/24, seed)
}
func newRanges(bytes int, seed uint64) *countmin.Ranges {
	return countmin.NewRanges(bytes/counterBytes/48, seed)
}

func relativeError(estimate, truth float64) (float64, error) {
	if truth == 0 {
		return 0, errEmptyJoin
	}
	return math.Abs(estimate/truth - 1), nil
}

type trial = func(bytes int, seed uint64) (float64, error)

func joinTrial[S sketch.Joiner[S]](create func(int, uint64) S, left, right streams.Stream, truth float64) trial {
	return func(bytes int, seed uint64) (float64, error) {
		estimate, err := sketchkit.Fill(create(bytes, seed), left).InnerProduct(sketchkit.Fill(create(bytes, seed), right))
		if err != nil {
			return 0, err
		}
		return relativeError(estimate, truth)
	}
}

func (p pair) joinExperiments() []experiment {
	left, right := p.left.counts, p.right.counts
	truth := left.Join(right)
	of := func(name string) point { return point{Task: joinTask, Family: p.family, Data: p.name, Sketch: name} }
	return []experiment{
		{of(basicAMS), joinTrial(newAMS, left, right, truth)},
		{of(fastAGMS), joinTrial(newFastAGMS, left, right, truth)},
		{of(countMin), joinTrial(newCountMin, left, right, truth)},
		{of(skimmed), joinTrial(newSkimmed(max(p.left.keyBits(), p.right.keyBits())), left, right, truth)},
		{of(waving), joinTrial(wavingsketch.New, p.left.rows, p.right.rows, truth)},
		{of(joinSketch), joinTrial(joinsketch.New, p.left.rows, p.right.rows, truth)},
	}
}

func topTrial[S sketch.Ranker](create func(int, uint64) S, updates, counts streams.Stream) trial {
	return func(bytes int, seed uint64) (float64, error) {
		return 1 - counts.Recall(sketchkit.Fill(create(bytes, seed), updates).Top(topKeys), topKeys), nil
	}
}

func distinctTrial[S interface {
	sketch.Stream
	Distinct() float64
}](create func(int, uint64) S, counts streams.Stream) trial {
	return func(bytes int, seed uint64) (float64, error) {
		return relativeError(sketchkit.Fill(create(bytes, seed), counts).Distinct(), float64(len(counts)))
	}
}

// quantileTrial returns the worst error in rank over the percentiles.
func (c column) quantileTrial(bytes int, seed uint64) (float64, error) {
	ranges := newRanges(bytes, seed)
	ranges.AddAll(c.counts)
	total, below, rest, worst := float64(len(c.rows)), 0.0, c.counts, 0.0
	for percent := 1; percent < 100; percent++ {
		fraction := float64(percent) / 100
		key, _ := ranges.Quantile(fraction)
		for ; len(rest) > 0 && rest[0].Key < key; rest = rest[1:] {
			below += float64(rest[0].Count)
		}
		upTo := below
		if len(rest) > 0 && rest[0].Key == key {
			upTo += float64(rest[0].Count)
		}
		worst = max(worst, below/total-fraction, fraction-upTo/total)
	}
	return worst, nil
}

// columnExperiments leaves shifted streams out: alone, one is like the stream that is not shifted.
func (p pair) columnExperiments() []experiment {
	if p.family == shiftedZipf {
		return nil
	}
	c := p.right
	of := func(task, name string) point {
		return point{Task: task, Family: p.family, Data: p.rightName, Sketch: name}
	}
	return []experiment{
		{of(topTask, skimmed), topTrial(newSkimmed(c.keyBits()), c.counts, c.counts)},
		{of(topTask, waving), topTrial(wavingsketch.New, c.rows, c.counts)},
		{of(topTask, joinSketch), topTrial(joinsketch.New, c.rows, c.counts)},
		{of(distinctTask, distinctSample), distinctTrial(newSample, c.counts)},
		{of(distinctTask, distinctCounter), distinctTrial(newCounter, c.counts)},
		{of(quantileTask, dyadicCountMin), c.quantileTrial},
	}
}

package sketches

import (
	"context"
	"io"
	"math"
	"time"

	"github.com/pgsketch/pgsketch/ams"
	"github.com/pgsketch/pgsketch/compass"
	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/term/progress"
	"github.com/pgsketch/pgsketch/joinsketch"
	"github.com/pgsketch/pgsketch/sketch"
	"github.com/pgsketch/pgsketch/wavingsketch"
)

const (
	// A turn is short, so that on a busy host some are not interrupted.
	turnTime = time.Millisecond
	// The first turns bring the sketch back into the processor's caches.
	turnsInARow = 8
	// multiAMS is AMS with two keys.
	multiAMS = "AMS multi-join"
)

// rate is the time of one update at one size.
type rate struct {
	Sketch      string  `json:"sketch"`
	Bytes       int     `json:"bytes"`
	Nanoseconds float64 `json:"nanoseconds"`
}

// updater makes a sketch and returns a function that adds one row to it.
type updater struct {
	name   string
	create func(bytes int) func(row *[2]uint64)
}

func oneKey[S sketch.Stream](name string, create func(int, uint64) S) updater {
	return updater{name, func(bytes int) func(*[2]uint64) {
		s := create(bytes, 1)
		return func(row *[2]uint64) { s.Add(row[0], 1) }
	}}
}

func twoKeys[S multiJoin](name string, create func(int, int, uint64, ...int) S, width func(bytes int) int) updater {
	return updater{name, func(bytes int) func(*[2]uint64) {
		s := create(convsketch.Depth, width(bytes), 1, 0, 1)
		return func(row *[2]uint64) { s.AddRow(row[:], 1) }
	}}
}

func updaters() []updater {
	return []updater{
		oneKey(basicAMS, newAMS), oneKey(fastAGMS, newFastAGMS), oneKey(countMin, newCountMin),
		oneKey(skimmed, newSkimmed(64)), oneKey(waving, wavingsketch.New), oneKey(joinSketch, joinsketch.New),
		oneKey(distinctSample, newSample), oneKey(distinctCounter, newCounter), oneKey(dyadicCountMin, newRanges),
		twoKeys(multiAMS, ams.New, chainWidth), twoKeys(partition, compass.New, partitionWidth),
		{convolution, func(bytes int) func(*[2]uint64) {
			s := convsketch.New(chainWidth(bytes), convsketch.Attribute{Domain: 1, Signs: 1}, convsketch.Attribute{Domain: 2, Signs: 1})
			return func(row *[2]uint64) { s.Add(row[:], 1) }
		}},
	}
}

// updateSizes go well past the sizes at which errors are measured, to show what grows with width.
func (s setup) updateSizes() []int { return []int{s.Sizes[0], 16 * s.Sizes[0], 256 * s.Sizes[0]} }

// measureUpdates adds rows one at a time, to each sketch in rotation. Its best turn counts, among those
// of the later rounds, by when it is full.
func (s setup) measureUpdates(ctx context.Context, c chain, log io.Writer) ([]rate, error) {
	var rates []rate
	var feeds []feed
	for _, u := range updaters() {
		for _, bytes := range s.updateSizes() {
			rates, feeds = append(rates, rate{u.name, bytes, math.Inf(1)}), append(feeds, feed{add: u.create(bytes)})
		}
	}
	rounds := 2 * min(s.Seeds, 8)
	bar := progress.New(log, "updates", int64(rounds))
	defer bar.Finish()
	for round := range rounds {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		for i := range feeds {
			for range turnsInARow {
				if nanoseconds := feeds[i].turn(c.middle); 2*round >= rounds {
					rates[i].Nanoseconds = min(rates[i].Nanoseconds, nanoseconds)
				}
			}
		}
		bar.Add(1)
	}
	return rates, nil
}

type feed struct {
	add  func(*[2]uint64)
	next int
}

// turn goes on through the rows, and returns the nanoseconds that each took.
func (f *feed) turn(rows [][2]uint64) float64 {
	start, added := time.Now(), 0
	for ; time.Since(start) < turnTime; added += added/4 + 1 {
		for range added/4 + 1 {
			f.add(&rows[f.next])
			f.next++
			if f.next == len(rows) {
				f.next = 0
			}
		}
	}
	return float64(time.Since(start)) / float64(max(added, 1))
}

package colsummary

import (
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
	"github.com/pgsketch/pgsketch/wavingsketch"
)

// Activity covers the current period and the one before: the last 10 to 20 minutes.
const (
	periodSeconds = 600
	windowSeconds = 10

	activitySketchBytes = 16 << 10
	activityLabelBytes  = 64 << 10
)

// activity describes recent writes.
type activity struct {
	seed    uint64
	periods [2]*period // by the parity of their number; nil until written
	labels  labels
}

type period struct {
	number         uint64
	gained, lost   *wavingsketch.Sketch
	windowsWritten *wavingsketch.Persistence
}

func (a *activity) newPeriod(number uint64) *period {
	return &period{
		number,
		wavingsketch.New(activitySketchBytes, a.seed), wavingsketch.New(activitySketchBytes, a.seed+1),
		wavingsketch.NewPersistence(2*activitySketchBytes, a.seed),
	}
}

func seconds(now time.Time) uint64 { return uint64(max(0, now.Unix())) }

func (a *activity) touch(t catalog.Type, v catalog.Value, delta int64, now time.Time) {
	key, number := t.Key(v), seconds(now)/periodSeconds
	p := a.periods[number%2]
	if p == nil || p.number != number {
		p = a.newPeriod(number)
		a.periods[number%2] = p
	}
	if delta > 0 {
		p.gained.Add(key, delta)
	} else {
		p.lost.Add(key, -delta)
	}
	p.windowsWritten.Add(key, seconds(now)/windowSeconds)
	if label, needed := labelOf(t, key, v, new([8]byte)); needed {
		a.labels.put(key, label)
	}
	if a.labels.bytes() > activityLabelBytes {
		a.labels.prune(func(items []sketch.Item) { a.addInterest(items, now) })
	}
}

// addInterest gives each key a count that is higher the nearer the top it is in either ranking.
func (a *activity) addInterest(items []sketch.Item, now time.Time) {
	interest := map[uint64]int64{}
	for _, ranking := range [][]sketch.Item{changed(a.recent(nil, now), len(items)), staying(a.recent(nil, now), len(items))} {
		for rank, item := range ranking {
			interest[item.Key] = max(interest[item.Key], int64(len(items)-rank))
		}
	}
	for i := range items {
		items[i].Count += 1 + interest[items[i].Key]
	}
}

// recent appends the periods that have not expired.
func (a *activity) recent(periods []*period, now time.Time) []*period {
	for _, p := range a.periods {
		if p != nil && p.number+1 >= seconds(now)/periodSeconds {
			periods = append(periods, p)
		}
	}
	return periods
}

func changed(periods []*period, k int) []sketch.Item {
	var gained, lost []*wavingsketch.Sketch
	for _, p := range periods {
		gained, lost = append(gained, p.gained), append(lost, p.lost)
	}
	return wavingsketch.HeavyChanges(lost, gained, k)
}

func staying(periods []*period, k int) []sketch.Item {
	var shards []*wavingsketch.Sketch
	for _, p := range periods {
		shards = append(shards, p.windowsWritten.Counts())
	}
	return wavingsketch.MergedTop(shards, k)
}

// Changed returns the k values whose number of rows changed most in the 10 to 20 minutes before now, with
// the signed change. ok is false unless all summaries have Activity.
func Changed(summaries []*Summary, k int, now time.Time) (values []ValueCount, ok bool) {
	return rankActivity(summaries, k, now, changed)
}

// Staying returns the k values that were written in the most 10-second windows of the 10 to 20 minutes
// before now, with the number of windows, which counts once in each leaf. ok is false unless all
// summaries have Activity.
func Staying(summaries []*Summary, k int, now time.Time) (values []ValueCount, ok bool) {
	return rankActivity(summaries, k, now, staying)
}

func rankActivity(summaries []*Summary, k int, now time.Time, rank func([]*period, int) []sketch.Item) ([]ValueCount, bool) {
	if !ready(summaries, hasActivity) {
		return nil, false
	}
	var periods []*period
	for _, s := range summaries {
		periods = s.activity.recent(periods, now)
	}
	return labelled(summaries, rank(periods, k)), true
}

func (a *activity) bytes() int {
	bytes := a.labels.bytes()
	for _, p := range a.periods {
		if p != nil {
			bytes += p.gained.Bytes() + p.lost.Bytes() + p.windowsWritten.Bytes()
		}
	}
	return bytes
}

func (a *activity) append(b []byte) []byte {
	for _, p := range a.periods {
		b = sketchkit.AppendBool(b, p != nil)
		if p != nil {
			b = sketchkit.AppendNested(sketchkit.AppendUints(b, p.number), p.gained)
			b = sketchkit.AppendNested(sketchkit.AppendNested(b, p.lost), p.windowsWritten)
		}
	}
	return a.labels.append(b)
}

func (a *activity) read(r *sketchkit.Reader) {
	for i := range a.periods {
		if r.Bool() {
			p := a.newPeriod(r.Uint())
			r.Nested(p.gained)
			r.Nested(p.lost)
			r.Nested(p.windowsWritten)
			a.periods[i] = p
		}
	}
	a.labels.read(r)
}

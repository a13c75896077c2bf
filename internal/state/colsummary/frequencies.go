package colsummary

import (
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/distinct"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
	"github.com/pgsketch/pgsketch/skimsketch"
	"github.com/pgsketch/pgsketch/wavingsketch"
)

// These sizes are part of the encoding: a change needs a new version.
const (
	exactFrequencyBytes = 512 << 10
	skimDepth           = 5
	skimWidth           = 16384
	sampleKeys          = 3584 // fills a map of 4,096 slots
	counterWidth        = 4096 // a standard error of 1%
	partnerBytes        = 128 << 10
	// Up to here, a question makes the sample and the counter from the exact counts when it needs them.
	unsampledKeys = 4 * sampleKeys
)

// frequencies counts the rows of each join key.
type frequencies struct {
	typ     catalog.Type
	seed    uint64
	pending batch

	exact   tally
	skimmed *skimsketch.Sketch // once set, it takes the place of exact
	sample  *distinct.Sample   // this and counter are nil while there are few keys
	counter *distinct.Counter

	partners *wavingsketch.Spreaders
	names    names
}

func newFrequencies(t catalog.Type, seed uint64) *frequencies {
	return &frequencies{typ: t, seed: seed, partners: wavingsketch.NewSpreaders(partnerBytes, seed)}
}

func (f *frequencies) add(v catalog.Value, partner uint64, delta int64) {
	key := f.typ.Key(v)
	due := f.pending.add(key, delta, f.exact.keys)
	if label, needed := labelOf(f.typ, key, v, new([8]byte)); needed {
		due = f.names.offer(key, label) || due
	}
	if due {
		f.flush()
	}
	if delta > 0 {
		f.partners.Add(key, partner)
	}
}

func (f *frequencies) flush() {
	updates := f.pending.take()
	if len(updates) > 0 {
		f.apply(updates)
	}
	if len(f.names.offers) > 0 {
		f.names.choose(updates, f.addWorth)
	}
}

func (f *frequencies) apply(updates []sketch.Item) {
	if f.sample != nil {
		sketchkit.Fill(f.sample, updates)
		sketchkit.Fill(f.counter, updates)
	}
	if f.skimmed != nil {
		sketchkit.Fill(f.skimmed, updates)
		return
	}
	f.exact.apply(updates)
	if f.exact.keys > unsampledKeys {
		f.sample, f.counter = f.asSample(), f.asCounter()
	}
	if f.exact.bytes > exactFrequencyBytes {
		f.toSketches()
	}
}

func (f *frequencies) toSketches() {
	f.sample, f.counter, f.skimmed = f.asSample(), f.asCounter(), f.asSkimmed()
	f.exact = tally{}
}

// asSkimmed, asSample and asCounter return a sketch, made from the exact counts if it is not maintained.

func (f *frequencies) asSkimmed() *skimsketch.Sketch {
	if f.skimmed != nil {
		return f.skimmed
	}
	if f.hasShortKeys() { // the search needs a third of the levels, which leaves room for more width
		return sketchkit.Fill(skimsketch.New(skimDepth, skimWidth*3/2, 32, f.seed), f.exact.items())
	}
	return sketchkit.Fill(skimsketch.New(skimDepth, skimWidth, 64, f.seed), f.exact.items())
}

func (f *frequencies) asSample() *distinct.Sample {
	if f.sample != nil {
		return f.sample
	}
	return sketchkit.Fill(distinct.NewSample(sampleKeys, f.seed), f.exact.items())
}

func (f *frequencies) asCounter() *distinct.Counter {
	if f.counter != nil {
		return f.counter
	}
	return sketchkit.Fill(distinct.NewCounter(counterWidth, f.seed), f.exact.items())
}

func (f *frequencies) hasShortKeys() bool { return f.typ == catalog.Int4 }

// dense returns up to k keys that the skimmed sketch finds heavy.
func (f *frequencies) dense(k int) []sketch.Item {
	items := f.skimmed.Top(k)
	if f.hasShortKeys() {
		for i := range items {
			items[i].Key = uint64(int32(items[i].Key))
		}
	}
	return items
}

// addCounts adds each key's rows to its item. It is fastest for sorted items.
func (f *frequencies) addCounts(items []sketch.Item) {
	if f.skimmed == nil {
		f.exact.addCounts(items)
		return
	}
	for i := range items {
		count, sampled := f.sample.Frequency(items[i].Key)
		if !sampled {
			count = int64(f.skimmed.Estimate(items[i].Key))
		}
		items[i].Count += count
	}
}

// addWorth is addCounts for choosing labels. A few sampled keys get a bonus, so that Top has values to
// show where none stands clear of the noise.
func (f *frequencies) addWorth(items []sketch.Item) {
	f.addCounts(items)
	if l := &f.names.labels; f.sample == nil || len(l.text) > 256*len(l.offsets) {
		return // long ones would crowd the frequent values out
	}
	bonus := 2 * (f.names.floor + 1)
	for i := range items {
		if items[i].Key%32 == 0 {
			if count, _ := f.sample.Frequency(items[i].Key); count > 0 {
				items[i].Count += bonus
			}
		}
	}
}

func (f *frequencies) bytes() int {
	bytes := f.exact.bytes + f.partners.Bytes() + f.names.labels.bytes()
	if f.sample != nil {
		bytes += f.sample.Bytes() + f.counter.Bytes()
	}
	if f.skimmed != nil {
		bytes += f.skimmed.Bytes()
	}
	return bytes
}

func (f *frequencies) equal(other *frequencies) bool {
	if f.skimmed == nil && other.skimmed == nil {
		if !slices.Equal(f.exact.items(), other.exact.items()) {
			return false
		}
	} else if !f.asSkimmed().Equal(other.asSkimmed()) {
		return false
	}
	return f.asSample().Equal(other.asSample()) && f.asCounter().Equal(other.asCounter())
}

func (f *frequencies) append(b []byte) []byte {
	b = sketchkit.AppendNested(f.names.append(f.exact.append(b)), f.partners)
	b = sketchkit.AppendBool(b, f.sample != nil)
	if f.sample == nil {
		return b
	}
	b = sketchkit.AppendNested(sketchkit.AppendNested(b, f.sample), f.counter)
	b = sketchkit.AppendBool(b, f.skimmed != nil)
	if f.skimmed == nil {
		return b
	}
	return sketchkit.AppendNested(b, f.skimmed)
}

func (f *frequencies) read(r *sketchkit.Reader) {
	f.exact.read(r)
	f.names.read(r)
	r.Nested(f.partners)
	if !r.Bool() {
		return
	}
	f.sample, f.counter = new(distinct.Sample), new(distinct.Counter)
	r.Nested(f.sample)
	r.Nested(f.counter)
	if r.Bool() {
		f.skimmed = new(skimsketch.Sketch)
		r.Nested(f.skimmed)
	}
}

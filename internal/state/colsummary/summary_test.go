package colsummary

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/sketchtest"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
	"github.com/pgsketch/pgsketch/simd"
	"github.com/pgsketch/pgsketch/sketch"
)

var (
	everything = Options{Frequencies: true, Ranges: true, Activity: true, Seed: 1}
	open       = catalog.Value{Presence: catalog.Null}
	noon       = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
)

func integer(n int64) catalog.Value { return catalog.Value{Num: n} }

// valueFor gives each type a value for each key. Numbers sort as their keys do, and some are negative.
func valueFor(t catalog.Type, key uint64) catalog.Value {
	n := int64(key) - 20
	switch t {
	case catalog.Text:
		return catalog.Value{Bytes: fmt.Appendf(nil, "customer-%d", key)}
	case catalog.Date:
		return integer(n * 86_400_000_000)
	case catalog.Float4, catalog.Decimal, catalog.Numeric:
		bits := int64(math.Float64bits(float64(n) / 4))
		v, _, _ := catalog.Convert(integer(bits^(bits>>63&math.MaxInt64)), catalog.Float8, t)
		return v
	}
	return integer(n)
}

// build deals a stream among leaves by row, so that a key is in several and its deletes follow it.
func build(t catalog.Type, leaves int, stream streams.Stream) []*Summary {
	summaries := make([]*Summary, leaves)
	for i := range summaries {
		summaries[i] = New(t, everything)
	}
	held := map[uint64]int64{}
	for _, update := range stream {
		v := valueFor(t, update.Key)
		for range update.Count {
			summaries[(held[update.Key]+int64(update.Key))%int64(leaves)].Add(v, uint64(held[update.Key]), 1)
			held[update.Key]++
		}
		for range -update.Count {
			held[update.Key]--
			summaries[(held[update.Key]+int64(update.Key))%int64(leaves)].Add(v, uint64(held[update.Key]), -1)
		}
	}
	return summaries
}

// sketched gives up the exact counts, as a larger table would have had to.
func sketched(summaries ...*Summary) []*Summary {
	for _, s := range summaries {
		s.settle()
		if s.frequencies != nil {
			s.frequencies.toSketches()
		}
		if s.ranges != nil {
			s.ranges.toSketch()
		}
	}
	return summaries
}

func withoutHeaviest(stream streams.Stream, n int) streams.Stream {
	for _, item := range stream.Top(n) {
		stream = append(stream, sketch.Item{Key: item.Key, Count: -item.Count})
	}
	return stream
}

func TestTallyEqualsAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		step := rapid.Uint64Min(1).Draw(t, "step")
		var got tally
		var pending batch
		want := map[uint64]int64{}
		for range 8 {
			deleting := random.IntN(3) == 0
			for range random.IntN(1500) {
				key, delta := random.Uint64N(700)*step, random.Int64()>>random.UintN(80)-1
				if deleting {
					delta = -want[key]
				}
				pending.add(key, delta, 0)
				want[key] += delta
				if want[key] == 0 {
					delete(want, key)
				}
			}
			got.apply(pending.take())
			items, rank := []sketch.Item{}, int64(0)
			for i, key := range slices.Sorted(maps.Keys(want)) {
				items, rank = append(items, sketch.Item{Key: key, Count: want[key]}), rank+want[key]
				if i%37 == 0 && got.rank(key) != rank {
					t.Fatalf("rank(%d) = %d, want %d", key, got.rank(key), rank)
				}
			}
			if !slices.Equal(got.items(), items) || got.keys != len(items) {
				t.Fatal("the tally differs from the map")
			}
		}
	})
}

func TestAnswers(t *testing.T) {
	stream := withoutHeaviest(streams.Zipf(40_000, 30_000, 1, 1), 10)
	counts := stream.Counts()
	var rows []uint64
	for key, count := range counts {
		rows = append(rows, slices.Repeat([]uint64{key}, int(count))...)
	}
	slices.Sort(rows)
	for _, typ := range []catalog.Type{catalog.Int4, catalog.Int8, catalog.Date, catalog.Float4, catalog.Decimal, catalog.Numeric, catalog.Text} {
		for _, layout := range []struct{ leaves, sketched int }{{1, 0}, {3, 0}, {1, 1}, {3, 2}} {
			t.Run(fmt.Sprintf("type %d, %+v", typ, layout), func(t *testing.T) {
				summaries, slack := build(typ, layout.leaves, stream), 0.0
				sketched(summaries[:layout.sketched]...)
				if layout.sketched > 0 {
					slack = 0.03
				}
				top, _ := Top(summaries, 3)
				for i, want := range stream.Top(3) {
					if !reflect.DeepEqual(top[i].Value, valueFor(typ, want.Key)) || math.Abs(top[i].Count/float64(want.Count)-1) > slack {
						t.Errorf("Top[%d] = %v, want %v", i, top[i], want)
					}
				}
				if got, _ := Distinct(summaries); math.Abs(got/float64(len(counts))-1) > slack {
					t.Errorf("Distinct = %v, want %d", got, len(counts))
				}
				if got, spread, _ := RangeCount(summaries, valueFor(typ, 15), valueFor(typ, 15)); math.Abs(got-float64(counts[15])) > 3*spread {
					t.Errorf("rows of one value = %v ± %v, want %d", got, spread, counts[15])
				}
				if typ != catalog.Text {
					checkRanges(t, typ, summaries, rows, int(slack/10*float64(len(rows))))
				}
			})
		}
	}
}

func checkRanges(t *testing.T, typ catalog.Type, summaries []*Summary, rows []uint64, slack int) {
	for _, fraction := range []float64{0, 0.1, 0.5, 0.93, 1} {
		i := max(0, int(math.Ceil(fraction*float64(len(rows))))-1)
		got, _ := Quantile(summaries, fraction)
		low, high := valueFor(typ, rows[max(0, i-slack)]), valueFor(typ, rows[min(len(rows)-1, i+slack)])
		if i < slack { // a value that was deleted is within the slack of rank 0
			low = valueFor(typ, 1)
		}
		if !(typ.Float(got) >= typ.Float(low) && typ.Float(got) <= typ.Float(high)) {
			t.Errorf("Quantile(%v) = %v, want %v to %v", fraction, typ.Float(got), typ.Float(low), typ.Float(high))
		}
		if again, err := catalog.Decode(typ, catalog.Encode(typ, got), nil); err != nil || typ.Float(again) != typ.Float(got) {
			t.Errorf("Quantile(%v) = %v is no value of its type", fraction, got)
		}
		first, _ := slices.BinarySearch(rows, rows[i])
		if got, spread, _ := RangeCount(summaries, valueFor(typ, rows[i]), open); math.Abs(got-float64(len(rows)-first)) > 4*spread {
			t.Errorf("rows from key %d = %v ± %v, want %d", rows[i], got, spread, len(rows)-first)
		}
	}
}

func TestEqualAndEncodingAtEverySize(t *testing.T) {
	for _, keys := range []uint64{0, 100, 30_000, 120_000} {
		options := everything
		grown, fresh := New(catalog.Int8, options), New(catalog.Int8, options)
		for key := range keys {
			grown.Add(integer(int64(simd.Mix(key))), key, 2)
		}
		grown.Touch(integer(1), 1, noon)
		grown.Add(open, 0, 3)
		grown = sketchtest.Encoding(t, grown)
		for key := range keys {
			if v := integer(int64(simd.Mix(key))); key%10 == 0 {
				fresh.Add(v, key, 2)
			} else {
				grown.Add(v, key, -2)
			}
		}
		fresh.Add(open, 0, 3)
		if !grown.Equal(fresh) || !fresh.Equal(grown) || NullCount([]*Summary{grown, fresh}) != 6 {
			t.Errorf("%d keys: inserts and deletes differ from a fresh build", keys)
		}
		if (grown.frequencies.skimmed != nil) != (keys == 120_000) || fresh.frequencies.skimmed != nil {
			t.Errorf("%d keys: the wrong summaries are sketched", keys)
		}
		fresh.Add(integer(1), 0, 1)
		grown.Add(integer(2), 0, 1)
		if grown.Equal(fresh) {
			t.Errorf("%d keys: a changed value goes unnoticed", keys)
		}
	}
}

func TestMemory(t *testing.T) {
	for _, c := range []struct {
		typ         catalog.Type
		options     Options
		rows, bytes int
	}{
		{catalog.Int4, everything, 100, 24 << 10},
		{catalog.Int8, Options{Frequencies: true}, 300_000, 1 << 20},
		{catalog.Text, Options{Frequencies: true}, 300_000, 5 << 18},
		{catalog.Int8, Options{Ranges: true}, 300_000, 256 << 10},
		{catalog.Text, Options{Activity: true}, 100_000, 200 << 10},
	} {
		s, most := New(c.typ, c.options), 0
		for i := range c.rows {
			v := valueFor(c.typ, simd.Mix(uint64(i))>>2)
			s.Add(v, uint64(i), 1+int64(i%1000/999)<<20)
			s.Touch(v, int64(i%3-1), noon.Add(time.Duration(i)*20*time.Millisecond))
			if i%(c.rows/20) == 0 {
				most = max(most, s.Bytes())
			}
		}
		if most > c.bytes {
			t.Errorf("%+v: used %d bytes", c, most)
		}
	}
}

func TestTopOfAFlatColumnHoldsRealValues(t *testing.T) {
	for _, typ := range []catalog.Type{catalog.Int4, catalog.Text} {
		s := New(typ, Options{Frequencies: true})
		for key := range uint64(300_000) {
			s.Add(valueFor(typ, key), 0, 1)
		}
		top, _ := Top([]*Summary{s}, 10)
		if len(top) != 10 || s.frequencies.skimmed == nil {
			t.Fatalf("type %d: Top = %v", typ, top)
		}
		for _, got := range top {
			if got.Count != 1 || got.Value.Presence != catalog.Present || got.Value.Num < -20 || got.Value.Num >= 300_000 {
				t.Errorf("type %d: Top holds %v", typ, got)
			}
		}
	}
}

func TestTextValuesOutliveTheHeaviest(t *testing.T) {
	stream := streams.Zipf(300_000, 200_000, 0.9, 1)
	summaries := build(catalog.Text, 1, withoutHeaviest(stream, 1000))
	top, _ := Top(summaries, 10)
	unknown := func(got ValueCount) bool { return got.Value.Presence != catalog.Present }
	if len(top) != 10 || slices.ContainsFunc(top, unknown) {
		t.Errorf("Top = %v", top)
	}
}

func TestTextValuesOfATableThatWasEmptiedAndRefilled(t *testing.T) {
	s := New(catalog.Text, everything)
	for _, delta := range []int64{50, -50} {
		for key := range uint64(20_000) {
			s.Add(valueFor(catalog.Text, key), 0, delta)
		}
	}
	s.Add(valueFor(catalog.Text, 1<<40), 0, 2)
	if top, _ := Top([]*Summary{s}, 5); len(top) != 1 || !reflect.DeepEqual(top[0].Value, valueFor(catalog.Text, 1<<40)) {
		t.Errorf("Top = %v", top)
	}
}

func TestMatched(t *testing.T) {
	left, right := streams.Zipf(40_000, 40_000, 0.7, 1), streams.Zipf(30_000, 60_000, 0.1, 2)
	truth, inRight := 0.0, right.Counts()
	for _, update := range left {
		if inRight[update.Key] > 0 {
			truth++
		}
	}
	if got, spread, _ := Matched(build(catalog.Int4, 2, left), build(catalog.Int8, 3, right)); got != truth || spread != 0 {
		t.Errorf("exact: Matched = %v ± %v, want %v", got, spread, truth)
	}
	const seeds = 60
	covered := 0
	sketchtest.Unbiased(t, truth, seeds, func(seed uint64) float64 {
		var sides [2][]*Summary
		for i, stream := range []streams.Stream{left, right} {
			sides[i] = []*Summary{New(catalog.Int4, Options{Frequencies: true, Seed: seed})}
			for _, update := range stream {
				sides[i][0].Add(integer(int64(update.Key)), 0, 1)
			}
			if seed%3 != uint64(i) {
				sketched(sides[i]...)
			}
		}
		got, spread, _ := Matched(sides[0], sides[1])
		if math.Abs(got-truth) <= 1.96*spread && spread < truth/10 {
			covered++
		}
		return got
	})
	if covered < seeds*9/10 {
		t.Errorf("%d of %d intervals are narrow and hold the truth", covered, seeds)
	}
}

func TestPartners(t *testing.T) {
	s := New(catalog.Text, everything)
	for i := range uint64(60_000) {
		s.Add(valueFor(catalog.Text, 1), i%3, 1)
		s.Add(valueFor(catalog.Text, 2), i%5000, 1)
		s.Add(valueFor(catalog.Text, 3), i, 1)
		s.Add(valueFor(catalog.Text, 10+i%20_000), i, 1)
	}
	s.Add(valueFor(catalog.Text, 3), 0, -60_000)
	if got, _ := Partners([]*Summary{s}, 1); string(got[0].Value.Bytes) != "customer-2" || math.Abs(got[0].Count-5000) > 150 {
		t.Errorf("Partners = %v, want customer-2 with 5000", got)
	}
}

func TestActivity(t *testing.T) {
	s := New(catalog.Text, everything)
	summaries, now := []*Summary{s, New(catalog.Text, everything)}, noon
	for second := range uint64(900) {
		now = noon.Add(time.Duration(second) * time.Second)
		s.Touch(valueFor(catalog.Text, 1), 0, now)
		if second == 100 {
			s.Touch(valueFor(catalog.Text, 2), -700, now)
			s.Touch(valueFor(catalog.Text, 3), 500, now)
		}
		for i := range uint64(20) {
			s.Touch(valueFor(catalog.Text, 10+20*second+i), 1, now)
		}
	}
	changed, _ := Changed(summaries, 2, now)
	if string(changed[0].Value.Bytes) != "customer-2" || math.Abs(changed[0].Count+700) > 10 || string(changed[1].Value.Bytes) != "customer-3" {
		t.Errorf("Changed = %v", changed)
	}
	if staying, _ := Staying(summaries, 1, now); string(staying[0].Value.Bytes) != "customer-1" || math.Abs(staying[0].Count-90) > 3 {
		t.Errorf("Staying = %v", staying)
	}
	if later, ok := Changed(summaries, 2, now.Add(20*time.Minute)); len(later) != 0 || !ok {
		t.Errorf("20 minutes on, Changed = %v, %v", later, ok)
	}
}

func TestQuestionsWithoutAnAnswer(t *testing.T) {
	full, other := New(catalog.Int4, everything), New(catalog.Int4, Options{Frequencies: true, Ranges: true, Seed: 2})
	for _, summaries := range [][]*Summary{{nil}, {full, New(catalog.Int4, Options{Seed: 1})}, {full, other}} {
		_, top := Top(summaries, 1)
		_, distinct := Distinct(summaries)
		_, quantile := Quantile(summaries, 0.5)
		_, _, ranged := RangeCount(summaries, open, open)
		_, _, matched := Matched(summaries, summaries)
		_, staying := Staying(summaries, 1, noon)
		if cmp.Or(top, distinct, quantile, ranged, matched, staying) {
			t.Errorf("%v were answered for", summaries)
		}
	}
	for _, summaries := range [][]*Summary{nil, {full}, sketched(New(catalog.Int4, everything))} {
		top, _ := Top(summaries, math.MaxInt)
		distinct, _ := Distinct(summaries)
		if median, ok := Quantile(summaries, 0.5); len(top) != 0 || distinct != 0 || median.Presence != catalog.Null || !ok {
			t.Errorf("an empty column has top %v, %v values and median %v", top, distinct, median)
		}
	}
}

// Under the race detector, this shows that the readers' first flush is safe.
func TestConcurrentReads(t *testing.T) {
	stream := streams.Zipf(3000, 1000, 1, 1)
	summaries := build(catalog.Int4, 2, stream)
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			summaries[1].Bytes()
			if got, _ := Distinct(summaries); got != float64(len(stream.Counts())) {
				t.Errorf("Distinct = %v", got)
			}
		})
	}
	readers.Wait()
}

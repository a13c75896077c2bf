package colsummary

import (
	"fmt"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
	"github.com/pgsketch/pgsketch/simd"
)

func BenchmarkAdd(b *testing.B) {
	for _, typ := range []catalog.Type{catalog.Int4, catalog.Text} {
		for _, keys := range []uint64{100, 50_000, 1 << 30} {
			values := make([]catalog.Value, 1<<20)
			for i := range values {
				values[i] = valueFor(typ, simd.Mix(uint64(i))%keys)
			}
			b.Run(fmt.Sprintf("activity/type=%d/keys=%d", typ, keys), func(b *testing.B) {
				s := New(typ, everything)
				for i := 0; b.Loop(); i++ {
					s.Touch(values[i%len(values)], 1, noon)
				}
			})
			for name, options := range map[string]Options{"frequencies": {Frequencies: true}, "ranges": {Ranges: true}} {
				if s := New(typ, options); s.Options() == options {
					b.Run(fmt.Sprintf("%s/type=%d/keys=%d", name, typ, keys), func(b *testing.B) {
						for i := 0; b.Loop(); i++ {
							s.Add(values[i%len(values)], uint64(i), 1)
						}
					})
				}
			}
		}
	}
}

func BenchmarkQuestions(b *testing.B) {
	for name, keys := range map[string]int{"exact": 50_000, "sketched": 2_000_000} {
		summaries := build(catalog.Int8, 1, streams.Zipf(600_000, keys, 0.8, 1))
		for question, ask := range map[string]func(){
			"top10":    func() { Top(summaries, 10) },
			"top10000": func() { Top(summaries, 10_000) },
			"partners": func() { Partners(summaries, 10) },
			"distinct": func() { Distinct(summaries) },
			"matched":  func() { Matched(summaries, summaries) },
			"quantile": func() { Quantile(summaries, 0.3) },
			"range":    func() { RangeCount(summaries, integer(100), integer(20_000)) },
		} {
			b.Run(name+"/"+question, func(b *testing.B) {
				for b.Loop() {
					ask()
				}
			})
		}
	}
}

package joblight

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
)

const testTitles = 5000

func generate(t *testing.T, seed uint64) map[string]string {
	t.Helper()
	texts := map[string]string{}
	for _, table := range generatedTables(testTitles, seed) {
		var text strings.Builder
		if err := table.WriteRows(&text); err != nil {
			t.Fatal(err)
		}
		texts[table.Name] = text.String()
	}
	return texts
}

func TestGeneratorIsSeeded(t *testing.T) {
	first, again, other := generate(t, 1), generate(t, 1), generate(t, 2)
	for name := range first {
		if first[name] != again[name] || first[name] == other[name] {
			t.Errorf("%s does not follow the seed", name)
		}
	}
}

func TestGeneratedDataIsSkewedAndCorrelated(t *testing.T) {
	texts := generate(t, 1)
	degrees := func(table string, movieColumn int) []float64 {
		counts := make([]float64, testTitles)
		for line := range strings.Lines(texts[table]) {
			id, _ := strconv.Atoi(strings.Split(line, "\t")[movieColumn])
			counts[id-1]++
		}
		return counts
	}
	cast, keywords := degrees("cast_info", 2), degrees("movie_keyword", 1)
	if skew := slices.Max(cast) / stat.Mean(cast, nil); skew < 10 {
		t.Errorf("the largest cast is only %.1f times the mean", skew)
	}
	if correlation := stat.Correlation(cast, keywords, nil); correlation < 0.5 {
		t.Errorf("cast size and keyword count have a correlation of only %.2f", correlation)
	}
}

//go:build realdata

package colsummary

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
	"github.com/pgsketch/pgsketch/sketch"
)

// TestStats checks every column of the STATS data, whole and without its heaviest keys. Each is asked
// twice: as the sidecar holds it, and with its exact counts given up for sketches. Only the top values
// of the second may miss, since a sketch cannot rank keys that lie within its noise; -v prints them.
func TestStats(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(os.Getenv("PGSKETCH_TEST_DATA"), "ceb", "datasets", "*", "*.csv"))
	if len(files) == 0 {
		t.Fatal("no STATS tables: set PGSKETCH_TEST_DATA")
	}
	for _, file := range files {
		records := readCSV(t, file)
		for c, name := range records[0] {
			typ, stream := parseColumn(t, records[1:], c)
			isKey := strings.HasSuffix(name, "Id")
			t.Run(strings.TrimSuffix(filepath.Base(file), "csv")+name, func(t *testing.T) {
				for _, deleted := range []int{0, 10, 100, 1000} {
					s, updates := New(typ, Options{Frequencies: isKey, Ranges: true, Seed: uint64(deleted)}), withoutHeaviest(stream, deleted)
					for row, update := range updates {
						s.Add(integer(int64(update.Key)), uint64(row), update.Count)
					}
					counts := streams.Stream(updates.Top(len(updates)))
					bytes, held, forced := s.Bytes(), score(s, counts), score(sketched(s)[0], counts)
					t.Logf("without %4d: %7d bytes, held %+.4f, sketched %+.4f", deleted, bytes, held, forced)
					if held.recall < 0.9 || max(held.distinct, forced.distinct) > 0.05 || max(held.rank, forced.rank) > 0.02 {
						t.Errorf("without the heaviest %d: held %+v, sketched %+v", deleted, held, forced)
					}
				}
			})
		}
	}
}

type scores struct{ recall, distinct, rank float64 }

func score(s *Summary, counts streams.Stream) scores {
	summaries, result := []*Summary{s}, scores{recall: 1}
	if len(counts) == 0 {
		return result
	}
	if top, ok := Top(summaries, 10); ok {
		var found []sketch.Item
		for _, value := range top {
			found = append(found, sketch.Item{Key: uint64(value.Value.Num)})
		}
		distinct, _ := Distinct(summaries)
		result.recall, result.distinct = counts.Recall(found, 10), math.Abs(distinct/float64(len(counts))-1)
	}
	var rows []int64
	for _, item := range counts {
		rows = append(rows, slices.Repeat([]int64{int64(item.Key)}, int(item.Count))...)
	}
	slices.Sort(rows)
	for percent := range 101 {
		fraction := float64(percent) / 100
		value, _ := Quantile(summaries, fraction)
		below, _ := slices.BinarySearch(rows, value.Num)
		upTo, _ := slices.BinarySearch(rows, value.Num+1)
		result.rank = max(result.rank, float64(below)/float64(len(rows))-fraction, fraction-float64(upTo)/float64(len(rows)))
	}
	return result
}

func readCSV(t *testing.T, path string) [][]string {
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	records, err := csv.NewReader(file).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return records
}

// parseColumn reads integers or timestamps, and leaves the NULLs out.
func parseColumn(t *testing.T, records [][]string, column int) (typ catalog.Type, stream streams.Stream) {
	typ = catalog.Int4
	for _, record := range records {
		if record[column] == "" {
			continue
		}
		n, err := strconv.ParseInt(record[column], 10, 32)
		if err != nil {
			at, err := time.Parse(time.DateTime, record[column])
			if err != nil {
				t.Fatal(err)
			}
			typ, n = catalog.Timestamp, at.UnixMicro()
		}
		stream = append(stream, sketch.Item{Key: uint64(n), Count: 1})
	}
	return typ, slices.Clip(stream)
}

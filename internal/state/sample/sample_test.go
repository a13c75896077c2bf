package sample

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

func sumOf(s *Sample) (sum Sum) {
	for _, position := range s.Rows.Positions() {
		sum.Add(s.At(int(position)), 1)
	}
	return sum
}

// Without a key, rows repeat and their weights change. Both kinds of table outgrow the limit and are thinned.
func TestASnapshotKeepsItsWeightsAndKnowsTheirSum(t *testing.T) {
	for _, key := range [][]int{{0}, nil} {
		table := &catalog.Table{Key: key, Columns: []catalog.Column{{Type: catalog.Int4}}}
		s := New(table, keptrows.New(table, nil), nil, 500, 1000, 1)
		random := rand.New(rand.NewPCG(1, 2))
		var rows []uint64
		snapshots := map[*Sample]Sum{}
		for id := range uint64(20_000) {
			if key == nil {
				id = random.Uint64N(3000)
			}
			s.Insert(id, catalog.Row{{Num: int64(id)}}, -1)
			rows = append(rows, id)
			if at := random.IntN(3 * len(rows)); at < len(rows) {
				s.Delete(rows[at])
				rows[at], rows = rows[len(rows)-1], rows[:len(rows)-1]
			}
			if random.IntN(100) == 0 {
				s.Tidy()
				snapshots[s.Snapshot()] = sumOf(s)
			}
		}
		for snapshot, want := range snapshots {
			total := snapshot.Total()
			if sumOf(snapshot) != want || math.Abs(total.Rows-want.Rows)+math.Abs(total.Variance-want.Variance) > 1e-5 {
				t.Fatalf("key %v: a snapshot sums to %v and says %v, want %v", key, sumOf(snapshot), total, want)
			}
		}
		if got := sumOf(s); math.Abs(got.Rows-float64(len(rows))) > 4*math.Sqrt(got.Variance) {
			t.Errorf("key %v: %v for %d rows", key, got, len(rows))
		}
	}
}

func TestAShrunkSampleGivesItsMemoryBack(t *testing.T) {
	const rows = 50_000
	table := &catalog.Table{Columns: []catalog.Column{{Type: catalog.Int4}}, Key: []int{0}}
	s := New(table, keptrows.New(table, nil), nil, rows, rows, 1)
	for id := range int64(rows) {
		s.Insert(uint64(id), catalog.Row{{Num: id}}, -1)
	}
	before := s.Bytes()
	s.Limit(rows / 50)
	if s.Bytes() > before/20 {
		t.Errorf("%d rows take %d bytes, and 50 times as many took %d", s.Rows.Live(), s.Bytes(), before)
	}
}

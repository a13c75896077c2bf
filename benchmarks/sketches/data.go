package sketches

import (
	"bytes"
	"cmp"
	"fmt"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	statsceb "github.com/pgsketch/pgsketch/benchmarks/stats-ceb"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit/streams"
	"github.com/pgsketch/pgsketch/internal/bench/dataset"
	"github.com/pgsketch/pgsketch/sketch"
)

// The families of data.
const (
	plainZipf   = "Zipf"
	shiftedZipf = "shifted Zipf"
	realColumns = "real columns"
)

const shift = 100

// column is a stream, with its frequencies. A linear sketch takes those, since it comes out the same.
type column struct {
	rows, counts streams.Stream
}

func newColumn(rows streams.Stream) column {
	counts := rows.Top(len(rows))
	slices.SortFunc(counts, func(a, b sketch.Item) int { return cmp.Compare(a.Key, b.Key) })
	return column{rows, counts}
}

func (c column) keyBits() int { return bits.Len64(c.counts[len(c.counts)-1].Key | 1) }

// pair is a two-way join. The tasks on a single column take its right side.
type pair struct {
	family, name, rightName string
	left, right             column
}

// chain is the join first.a = middle.a AND middle.b = last.b.
type chain struct {
	family, name string
	first, last  column
	middle       [][2]uint64
}

// zipf draws a stream. In a shifted one, the key of each rank has the odds of the key shift places before it.
func (s setup) zipf(rows int, skew float64, shifted bool, seed uint64) streams.Stream {
	stream := streams.Zipf(rows, s.Domain, skew, seed)
	for i := range stream {
		stream[i].Key--
		if shifted {
			stream[i].Key = (stream[i].Key + shift) % uint64(s.Domain)
		}
	}
	return stream
}

func (s setup) zipfData() (pairs []pair, chains []chain) {
	for _, family := range []string{plainZipf, shiftedZipf} {
		shifted := family == shiftedZipf
		for _, skew := range []float64{0.8, 1.2} {
			name := fmt.Sprintf("%s %.1f", family, skew)
			pairs = append(pairs, pair{family, name, name, newColumn(s.zipf(s.Rows, skew, false, 1)), newColumn(s.zipf(s.Rows, skew, shifted, 2))})
		}
		const skew = 1.0
		c := chain{family: family, name: fmt.Sprintf("%s %.1f", family, skew)}
		c.first, c.last = newColumn(s.zipf(s.Rows, skew, false, 3)), newColumn(s.zipf(s.Rows, skew, shifted, 4))
		a, b := s.zipf(s.Rows/10, skew, false, 5), s.zipf(s.Rows/10, skew, false, 6)
		for i := range a {
			c.middle = append(c.middle, [2]uint64{a[i].Key, b[i].Key})
		}
		chains = append(chains, c)
	}
	return pairs, chains
}

func realData(clone string) (pairs []pair, chains []chain, err error) {
	benchmark, err := statsceb.Open(clone)
	if err != nil {
		return nil, nil, err
	}
	r := reader{tables: benchmark.Tables}
	for _, join := range [][2]string{{"badges.userid", "posts.owneruserid"}, {"postlinks.relatedpostid", "votes.postid"}} {
		pairs = append(pairs, pair{realColumns, join[0] + " = " + join[1], join[1], r.column(join[0]), r.column(join[1])})
	}
	c := chain{
		realColumns, "badges, posts (owner, editor), votes", r.column("badges.userid"), r.column("votes.userid"),
		r.rows("posts", "owneruserid", "lasteditoruserid"),
	}
	return pairs, []chain{c}, r.err
}

// reader reads the integer columns of tables, until its first error.
type reader struct {
	tables []dataset.Table
	err    error
}

func (r *reader) column(qualified string) column {
	table, name, _ := strings.Cut(qualified, ".")
	var stream streams.Stream
	for _, row := range r.rows(table, name, name) {
		stream = append(stream, sketch.Item{Key: row[0], Count: 1})
	}
	return newColumn(stream)
}

// rows returns two columns of the rows in which neither is NULL.
func (r *reader) rows(name, first, second string) (rows [][2]uint64) {
	table := r.tables[slices.IndexFunc(r.tables, func(t dataset.Table) bool { return t.Name == name })]
	var text bytes.Buffer
	r.err = cmp.Or(r.err, table.WriteRows(&text))
	if r.err != nil {
		return nil
	}
	places := [2]int{
		slices.IndexFunc(table.Columns, func(c dataset.Column) bool { return c.Name == first }),
		slices.IndexFunc(table.Columns, func(c dataset.Column) bool { return c.Name == second }),
	}
	for line := range strings.Lines(text.String()) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		a, errA := strconv.ParseInt(fields[places[0]], 10, 32)
		b, errB := strconv.ParseInt(fields[places[1]], 10, 32)
		if errA == nil && errB == nil { // only NULL fails: the table has checked its types
			rows = append(rows, [2]uint64{uint64(a + 1), uint64(b + 1)}) // STATS has a user -1
		}
	}
	if len(rows) == 0 {
		r.err = fmt.Errorf("%s has no value in %s; fetch the file again", table.Origin, first)
	}
	return rows
}

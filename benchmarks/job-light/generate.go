package joblight

import (
	"io"
	"math"
	"math/rand/v2"
	"strconv"

	"github.com/pgsketch/pgsketch/internal/bench/dataset"
)

// IMDB's own codes, where the generator treats one specially.
const (
	kindMovie, kindEpisode       = 1, 7
	distributor, producer        = 1, 2
	infoCountry, infoGenre       = 8, 3
	infoReleaseDate, infoBudget  = 16, 105
	infoDistribution, infoRating = 99, 101
	infoTop250, infoBottom10     = 112, 113
	roleActor, roleActress       = 1, 2
)

// null makes rowWriter write NULL.
const null = -1

func generatedTables(titles int, seed uint64) []dataset.Table {
	var tables []dataset.Table
	for i, entry := range schema {
		write := func(w io.Writer) error {
			out := &rowWriter{w: w}
			for id := 1; id <= titles && out.err == nil; id++ {
				entry.generate(newMovie(id, seed, uint64(i)), out)
			}
			return out.err
		}
		tables = append(tables, dataset.Table{Name: entry.table, Columns: dataset.Columns(entry.columns, entry.indexed),
			Origin: "generated " + entry.table, WriteRows: write})
	}
	return tables
}

// movie holds the traits from which all tables draw one title's rows. Sharing them is what correlates
// the tables: a famous film has a large cast and also many keywords, companies and facts.
type movie struct {
	id, kind, year int
	// fame is log-normal, and higher for films and for recent titles. Its mean is near 1.
	fame   float64
	random *rand.Rand
}

func newMovie(id int, seed, table uint64) *movie {
	// The multiplier spreads consecutive ids over the generator's states.
	source := rand.NewPCG(seed, uint64(id)*0x9e3779b97f4a7c15)
	m := &movie{id: id, random: rand.New(source)}
	age := m.random.ExpFloat64() * 18
	m.year = max(2016-int(age), 1880)
	switch {
	case m.chance(0.75 - min(age/120, 0.7)):
		m.kind, m.fame = kindEpisode, 0.6
	case m.chance(0.7):
		m.kind, m.fame = kindMovie, 1.8
	default:
		m.kind, m.fame = 2+m.random.IntN(5), 1
	}
	m.fame *= min(math.Exp(m.random.NormFloat64()-0.5), 30) * (0.7 + 0.6*math.Exp(-age/20))
	source.Seed(source.Uint64(), table)
	return m
}

func (m *movie) chance(p float64) bool { return m.random.Float64() < p }

// count draws a number of rows with the given mean.
func (m *movie) count(mean float64) int {
	return int(mean*(0.5+m.random.Float64()) + m.random.Float64())
}

// zipf draws from 1 to n with odds that fall as 1/value.
func (m *movie) zipf(n int) int { return int(math.Pow(float64(n+1), m.random.Float64())) }

func (m *movie) title(out *rowWriter) {
	year, series, season, episode := m.year, null, null, null
	if m.chance(0.03) {
		year = null
	}
	if m.kind == kindEpisode {
		series, season, episode = m.zipf(m.id), m.zipf(20), m.zipf(200)
	}
	out.row(m.id, null, m.kind, year, null, null, series, season, episode, null, null)
}

func (m *movie) companies(out *rowWriter) {
	for i := range m.count(m.fame) {
		role := distributor
		if i == 0 || m.chance(0.25) {
			role = producer
		}
		out.row(m.id, m.zipf(235_000), role, null)
	}
}

func (m *movie) facts(out *rowWriter) {
	for range m.count(2 + 3.5*m.fame) {
		var info int
		switch {
		case m.chance(0.2):
			info = infoReleaseDate
		case m.kind != kindEpisode && m.chance(0.4):
			info = []int{infoGenre, infoCountry}[m.random.IntN(2)]
		case m.kind == kindMovie && m.chance(0.05):
			info = infoBudget
		default:
			info = m.zipf(110)
		}
		out.row(m.id, info, m.zipf(100_000), null)
	}
}

func (m *movie) ratings(out *rowWriter) {
	if !m.chance(m.fame / (m.fame + 3)) {
		return
	}
	for info := infoDistribution; info <= infoRating; info++ {
		out.row(m.id, info, m.zipf(100), null)
	}
	if m.kind == kindMovie && m.fame > 8 && m.chance(0.05) {
		list := infoTop250
		if m.chance(0.1) {
			list = infoBottom10
		}
		out.row(m.id, list, m.zipf(250), null)
	}
}

func (m *movie) keywords(out *rowWriter) {
	if !m.chance(m.fame / (m.fame + 2)) {
		return
	}
	for range m.count(3.5 * m.fame) {
		out.row(m.id, m.zipf(134_000))
	}
}

func (m *movie) cast(out *rowWriter) {
	actresses := 0.1 + float64(m.year-1880)/1000
	for order := range m.count(4 + 10*m.fame) {
		role, character := roleActress+m.zipf(9), null
		if m.chance(actresses) {
			role, character = roleActress, m.zipf(3_000_000)
		} else if m.chance(0.45) {
			role, character = roleActor, m.zipf(3_000_000)
		}
		out.row(m.zipf(4_000_000), m.id, character, null, order+1, role)
	}
}

// rowWriter writes rows in the text format of COPY, and keeps the first error.
type rowWriter struct {
	w      io.Writer
	lastID int64
	line   []byte
	err    error
}

// row writes the next id and the values. Text columns get digits too, since no query reads them.
func (r *rowWriter) row(values ...int) {
	r.lastID++
	r.line = strconv.AppendInt(r.line[:0], r.lastID, 10)
	for _, value := range values {
		r.line = append(r.line, '\t')
		if value == null {
			r.line = append(r.line, dataset.Null...)
		} else {
			r.line = strconv.AppendInt(r.line, int64(value), 10)
		}
	}
	if r.err == nil {
		r.line = append(r.line, '\n')
		_, r.err = r.w.Write(r.line)
	}
}

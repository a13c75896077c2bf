package estimate

import (
	"context"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/joingraph"
)

// A sample has few rows of a rare value or none, and fewer still of the rows that those join. The server's indexes
// find them all at a cost that does not depend on the table's size.
const (
	// One fetch may ask for maxFetchValues values and read maxFetchRows rows. A request may make maxFetches, and
	// stops making them once it has read maxRequestRows.
	maxFetchValues = 512
	maxFetchRows   = 4096
	maxFetches     = 16
	maxRequestRows = 4 * maxFetchRows
	// enoughKept is how many kept rows make a value's own needless to fetch.
	enoughKept = 32
)

// Fetcher reads rows through the server's indexes.
type Fetcher interface {
	// Index describes the index that begins with a column. ok is false if none can be read now.
	Index(ctx context.Context, table *catalog.Table, column int) (rowsPerValue float64, skewed, ok bool)
	// Fetch returns the rows that have each of some values in a column, with some columns filled in, if keep
	// accepts them. It goes through the values in order, and returns as many as it has finished when it has read
	// limit rows or fails.
	Fetch(ctx context.Context, table *catalog.Table, column int, values []catalog.Value, columns []int,
		keep func(catalog.Row) bool, limit int) (rows [][]catalog.Row, read int)
}

// fetchedValue names the rows of a leaf that have one value in a column.
type fetchedValue struct {
	column int
	key    uint64
}

// key is Store.Key for a kept row or a fetched one, whose positions follow those of the kept.
func (l *Leaf) key(position uint32, columns []int) (uint64, bool) {
	store := l.State.Kept()
	if at := int(position) - store.Len(); at >= 0 {
		return keptrows.RowKey(l.Shape, l.fetched[at], columns)
	}
	return store.Key(int(position), columns)
}

func (l *Leaf) value(position uint32, column int) catalog.Value {
	store := l.State.Kept()
	if at := int(position) - store.Len(); at >= 0 {
		return l.fetched[at][column]
	}
	return store.Value(int(position), column)
}

// mayFetch reports whether the server is to be asked about this query. Where every value has about as many rows as
// any other, PostgreSQL's average is right for each, and a lookup by key is better off without the wait.
func (s *Session) mayFetch() bool {
	if s.Fetcher == nil || s.SketchOnly || s.fetches >= maxFetches || s.fetchedRows >= maxRequestRows {
		return false
	}
	if !s.skewKnown {
		s.skewKnown = true
		for relation := range s.sampled.All() {
			s.skewed = s.skewed || s.anyLeaf(joingraph.Only(relation), func(leaf *Leaf) bool {
				return leaf.State.Sample != nil && slices.ContainsFunc(leaf.Columns, func(column int) bool {
					if !leaf.follows(column) {
						return false
					}
					_, skewed, _ := s.Fetcher.Index(s.Context, leaf.Shape, column)
					return skewed
				})
			})
		}
	}
	return s.skewed
}

// fetch reads the rows of those values that the leaf does not have yet, from the first on, as far as the limits allow.
func (s *Session) fetch(leaf *Leaf, column int, values []catalog.Value) {
	typ := leaf.Shape.Columns[column].Type
	values = slices.DeleteFunc(slices.Clone(values), func(v catalog.Value) bool {
		_, has := leaf.fetchedBy[fetchedValue{column, typ.Key(v)}]
		return has
	})
	if len(values) == 0 || !s.mayFetch() || s.Expired() {
		return
	}
	shape, predicate := leaf.Shape, leaf.keptFilter
	columns := slices.DeleteFunc(slices.Clone(leaf.Columns), func(c int) bool { return !leaf.follows(c) })
	found, read := s.Fetcher.Fetch(s.Context, shape, column, values, columns,
		func(row catalog.Row) bool { return predicate.Match(shape, row) }, maxFetchRows)
	s.fetches, s.fetchedRows = s.fetches+1, s.fetchedRows+read
	if leaf.fetchedBy == nil {
		leaf.fetchedBy = map[fetchedValue][]uint32{}
	}
	for i, rows := range found {
		positions := make([]uint32, len(rows))
		for n := range rows {
			positions[n] = uint32(leaf.State.Kept().Len() + len(leaf.fetched) + n)
		}
		s.noteTexts(leaf, columns, rows)
		leaf.fetched, leaf.fetchedBy[fetchedValue{column, typ.Key(values[i])}] = append(leaf.fetched, rows...), positions
	}
}

func (s *Session) noteTexts(leaf *Leaf, columns []int, rows []catalog.Row) {
	for _, column := range columns {
		if typ := leaf.Shape.Columns[column].Type; freetext.Is(typ) {
			if s.texts == nil {
				s.texts = map[uint64]catalog.Value{}
			}
			for _, row := range rows {
				s.texts[typ.Key(row[column])] = row[column]
			}
		}
	}
}

// unhashed returns the text of a value that a leaf keeps as a hash, if the server has sent it or will for the leaf.
func (s *Session) unhashed(leaf *Leaf, hashed catalog.Value) (value catalog.Value, ok bool) {
	if value, ok = s.texts[uint64(hashed.Num)]; !ok {
		s.fetchNamed(leaf)
		value, ok = s.texts[uint64(hashed.Num)]
	}
	return value, ok
}

// fetchNamed returns the positions of all the rows of a leaf that pass its filter, if that names few by value.
func (s *Session) fetchNamed(leaf *Leaf) (positions []uint32, ok bool) {
	if !leaf.triedNamed {
		leaf.triedNamed = true
		leaf.named, leaf.hasNamed = s.readNamed(leaf)
	}
	return leaf.named, leaf.hasNamed
}

func (s *Session) readNamed(leaf *Leaf) (positions []uint32, ok bool) {
	var best *Clause
	fewest := float64(maxFetchRows)
	for i := range leaf.Clauses {
		clause := &leaf.Clauses[i]
		if len(clause.Values) == 0 || len(clause.Values) > maxFetchValues || !leaf.State.Kept().Has(clause.Predicate.Column, false) || !s.mayFetch() {
			continue
		}
		if _, _, indexed := s.Fetcher.Index(s.Context, leaf.Shape, clause.Predicate.Column); !indexed {
			continue
		}
		if rows := s.rowsOf(leaf, clause); rows < fewest {
			best, fewest = clause, rows
		}
	}
	if best == nil {
		return nil, false
	}
	column := best.Predicate.Column
	s.fetch(leaf, column, best.Values)
	for _, value := range best.Values {
		own, ok := leaf.fetchedBy[fetchedValue{column, leaf.Shape.Columns[column].Type.Key(value)}]
		if !ok {
			return nil, false
		}
		positions = append(positions, own...)
	}
	slices.Sort(positions)
	return slices.Compact(positions), true
}

// rowsOf estimates from a leaf's kept rows how many pass one clause.
func (s *Session) rowsOf(leaf *Leaf, clause *Clause) (rows float64) {
	selected := leaf.State.Kept().Select(clause.Predicate, &s.words)
	if leaf.whole() {
		return float64(selected.Count())
	}
	for first, offsets := range s.blocks(selected) {
		for _, offset := range offsets {
			rows += leaf.State.Sample.Weights[first+int(offset)]
		}
	}
	return rows
}

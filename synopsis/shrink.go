package synopsis

import (
	"cmp"
	"slices"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

const (
	// A table that would keep fewer rows than this keeps none.
	minCap = 512
	// A column is not worth a later scan unless it takes this share of an average table's budget.
	minSpareShare = 1.0 / 64
	// Text goes before any column, so a table must have this many times as much of it.
	textWeight = 8
	// unreadWeight makes a table that no statement reads lose rows before a larger one that is read.
	unreadWeight = 8
	// maxThinnings is how often a state may be halved to make room for the one that is to replace it.
	maxThinnings = 3
)

// spareColumn is a kept column that no statement reads.
type spareColumn struct {
	table  *tablestate.Table
	column int
	bytes  int64
	// isLikely means that the next statement may well read it.
	isLikely bool
}

// wantedColumns returns those that statements read, and those of a table's keys.
func (s *Store) wantedColumns(shape *catalog.Table, need demand.Need) []int {
	columns := s.registry.Columns(shape)
	for _, key := range need.Keys {
		columns = append(columns, key.Columns...)
	}
	return columns
}

func (s *Store) minSpareBytes() int64 {
	return s.share(tablesShare*minSpareShare) / int64(max(1, len(s.tables)))
}

// spareColumns returns what a table can give up without loss to the statements so far. Until one has read the
// table, that leaves out the columns that look like keys or categories: a sample of those serves better than nothing.
func (s *Store) spareColumns(table *tablestate.Table, need demand.Need) (spare []spareColumn) {
	kept := table.Kept()
	if kept == nil || kept.Bytes() < s.minSpareBytes() {
		return nil
	}
	wanted, isRead := s.wantedColumns(table.Shape, need), len(s.registry.Columns(table.Shape)) > 0
	for _, spec := range need.Specs {
		wanted = append(wanted, spec.Columns()...)
	}
	for _, column := range table.SpareColumns(wanted) {
		c := spareColumn{table: table, column: column, bytes: kept.ColumnBytes(column)}
		c.isLikely = isKeyType(table.Shape.Columns[column].Type) || c.bytes < 2*int64(kept.Len())
		if c.bytes >= s.minSpareBytes() && (isRead || !c.isLikely) {
			spare = append(spare, c)
		}
	}
	return spare
}

func isKeyType(t catalog.Type) bool {
	return slices.Contains([]catalog.Type{catalog.Int2, catalog.Int4, catalog.Int8, catalog.OID, catalog.UUID, catalog.Date}, t)
}

func (s *Store) spareBytes(table *tablestate.Table, need demand.Need) (total int64) {
	for _, c := range s.spareColumns(table, need) {
		total += c.bytes
	}
	return total
}

// shrink gives up whatever is missed least, towards freeing some bytes. It reports whether there was anything left.
func (s *Store) shrink(tables []*tablestate.Table, build *Build, needs map[uint32]demand.Need, excess int64) bool {
	return s.hashSpareText(tables) || s.dropSpareColumns(tables, needs, excess) || build.thinReplaced() ||
		s.evictLearned(tables) || s.halveLargest(tables)
}

func (s *Store) hashSpareText(tables []*tablestate.Table) (freed bool) {
	for _, table := range tables {
		if wanted := s.registry.Text(table.Shape); table.SpareText(wanted) > textWeight*s.minSpareBytes() {
			table.HashText(wanted)
			freed = true
		}
	}
	return freed
}

func (s *Store) dropSpareColumns(tables []*tablestate.Table, needs map[uint32]demand.Need, excess int64) bool {
	var unlikely, likely []spareColumn
	for _, table := range tables {
		for _, c := range s.spareColumns(table, needs[table.Shape.OID]) {
			if c.isLikely {
				likely = append(likely, c)
			} else {
				unlikely = append(unlikely, c)
			}
		}
	}
	largestFirst := func(a, b spareColumn) int { return cmp.Compare(b.bytes, a.bytes) }
	slices.SortStableFunc(unlikely, largestFirst)
	slices.SortStableFunc(likely, largestFirst)
	for _, c := range append(unlikely, likely...) {
		if excess <= 0 {
			break
		}
		s.log.Debug("dropping a column that no statement reads", "table", c.table.Shape.String(), "column", c.table.Shape.Columns[c.column].Name)
		c.table.DropColumn(c.column)
		excess -= c.bytes
	}
	return len(unlikely)+len(likely) > 0
}

// thinReplaced halves the largest of the states that a build is about to replace. It is served all the same.
func (b *Build) thinReplaced() bool {
	if b == nil {
		return false
	}
	var chosen *job
	most := b.store.minSpareBytes()
	for _, j := range b.jobs {
		if j.method != renew || j.entry.state == nil || j.thinnings == maxThinnings {
			continue
		}
		if size := j.entry.state.Footprint().Total(); size > most {
			chosen, most = j, size
		}
	}
	if chosen != nil {
		chosen.thinnings++
		chosen.entry.state.Thin()
	}
	return chosen != nil
}

func (s *Store) evictLearned(tables []*tablestate.Table) bool {
	if !s.registry.Evict() {
		return false
	}
	needs, complete := s.registry.Needs()
	for _, table := range tables {
		need := needs[table.Shape.OID]
		if table.Whole == nil {
			need = need.Sampled()
		}
		if prune(table, need, complete) {
			s.evictedAt.Store(new(time.Now()))
		}
	}
	return true
}

// mayLearn reports whether more sketches would fit. The room that an eviction leaves does not count for an hour, or
// the same sketches would be scanned for and evicted in turn.
func (s *Store) mayLearn() bool {
	at := s.evictedAt.Load()
	return s.hasRoom(0) && (at == nil || time.Since(*at) >= time.Hour)
}

// halveLargest shrinks whichever takes the most: summaries, sketches, or rows with their indexes.
func (s *Store) halveLargest(tables []*tablestate.Table) bool {
	sum := footprint(tables)
	switch rows := sum.Rows + sum.Lookups; {
	case sum.Summaries > max(rows, sum.Sketches):
		table := largest(tables, func(t *tablestate.Table) int64 { return t.Footprint().Summaries })
		s.log.Warn("memory is short: dropping column summaries; raise --memory", "table", table.Shape.String())
		table.DropSummaries()
	case sum.Sketches > rows && narrow(tables):
		s.log.Info("memory is short: halving the widest sketches")
	case sum.Sketches > rows:
		table := largest(tables, func(t *tablestate.Table) int64 { return t.Footprint().Sketches })
		if table.NoSketches {
			return false
		}
		s.log.Warn("memory is short: dropping sketches; raise --memory", "table", table.Shape.String())
		table.NoSketches = true
		prune(table, demand.Need{}, true)
	case sum.Rows > 0:
		s.halveRows(largest(tables, s.weighRows))
	default:
		return false
	}
	return true
}

func (s *Store) weighRows(table *tablestate.Table) int64 {
	f := table.Footprint()
	if len(s.registry.Columns(table.Shape)) == 0 {
		return unreadWeight * (f.Rows + f.Lookups)
	}
	return f.Rows + f.Lookups
}

func (s *Store) halveRows(table *tablestate.Table) {
	kept := table.Kept()
	if e := s.tables[table.Shape.OID]; e != nil {
		e.lookupsPerRow = max(e.lookupsPerRow, kept.LookupBytes()/int64(max(1, kept.Live())))
	}
	limit := kept.Live() / 2
	if limit < minCap {
		limit = 0
	}
	s.coder.Forget(nil) // or the tables that it joins would hold on to the codes of all its keys
	s.log.Info("memory is short: keeping fewer rows", "table", table.Shape.String(), "rows", limit)
	table.Limit(limit)
}

func largest(tables []*tablestate.Table, size func(*tablestate.Table) int64) (found *tablestate.Table) {
	most := int64(-1)
	for _, table := range tables {
		if n := size(table); n > most {
			found, most = table, n
		}
	}
	return found
}

// narrow halves the widest sketches, and reports whether they could be.
func narrow(tables []*tablestate.Table) bool {
	widest := standing.MinWidth
	for _, table := range tables {
		for _, sketch := range table.Sketches {
			widest = max(widest, sketch.Width())
		}
	}
	if widest == standing.MinWidth {
		return false
	}
	for _, table := range tables {
		for _, sketch := range table.Sketches {
			if sketch.Width() == widest {
				sketch.Halve()
			}
		}
	}
	return true
}

// prune drops the sketches that a table does not need, once all its needs are known.
func prune(table *tablestate.Table, need demand.Need, complete bool) (dropped bool) {
	for id := range table.Sketches {
		if _, needed := need.Specs[id]; complete && !needed {
			table.Drop(id)
			dropped = true
		}
	}
	return dropped
}

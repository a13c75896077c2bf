package synopsis

import (
	"math/bits"
	"time"

	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

// Options.Memory, less what the program itself takes, is shared out like this. The rest is for the stream's
// buffers and for garbage.
const (
	programBytes = 16 << 20
	// A table takes this much even if it is empty.
	tableBytes, columnBytes = 2 << 10, 640

	tablesShare  = 0.60
	lookupsShare = 0.12 // indexes and codes, which can also take it from the tables
	scratchShare = 0.12
	journalShare = 0.03
	// These are lent for a short time, out of the rest: to new indexes until the next fit, and to a twin.
	overdraftShare = 0.06
	twinShare      = 0.1
)

const (
	defaultWidth = 1 << 16
	// One sub-plan's vectors take about this many bytes for each counter of a row.
	scratchPerCounter = 640
	// chosenShare of the tables' budget may be filled by choice. The rest is for them to grow in.
	chosenShare = 0.85
)

func (s *Store) share(fraction float64) int64 {
	return int64(fraction * float64(max(s.options.Memory-programBytes-s.overhead.Load(), s.options.Memory/4)))
}

// ScratchBytes returns the memory that the estimates under way may use together.
func (s *Store) ScratchBytes() int64 { return s.share(scratchShare) }

// SpareBytes returns how much more they may use for now: a third of what the tables leave free.
func (s *Store) SpareBytes() int64 { return s.free.Load() / 3 }

// hasRoom counts the columns that no statement reads as free.
func (s *Store) hasRoom(more int64) bool {
	return s.firm.Load()+more <= s.share(tablesShare*chosenShare)
}

// width returns the widest that new sketches can be if all that are needed are to fit.
func (s *Store) width(needs map[uint32]demand.Need) int {
	budget := s.share(tablesShare * chosenShare)
	free := budget - max(0, s.MemoryUsed()-s.used.Load()-s.share(lookupsShare))
	for _, e := range s.tables {
		if e.state != nil {
			footprint := e.state.Footprint()
			free -= footprint.Rows + footprint.Summaries
		} else {
			free -= int64(min(e.shape.EstimatedRows, float64(s.options.KeepRows))) * int64(8+4*len(e.shape.Columns))
		}
	}
	width := s.options.Width
	if width <= 0 {
		width = defaultWidth
	}
	width = min(width, convsketch.MaxWidth, int(s.ScratchBytes()/scratchPerCounter))
	for width = 1 << (bits.Len(uint(max(width, standing.MinWidth))) - 1); width > standing.MinWidth; width /= 2 {
		var cost int64
		for oid, need := range needs {
			for _, spec := range need.Specs {
				cost += spec.Cost(width, s.tables[oid].rows())
			}
		}
		if cost <= max(free, budget/4) {
			break
		}
	}
	return width
}

// fit shrinks the tables, with those of a build if it is not nil, until they are within their budget. Indexes and
// codes are part of it: making them again for each statement would cost planning time.
func (s *Store) fit(build *Build) {
	s.changes = 0
	var kept []*tablestate.Table
	for _, e := range s.entries() {
		if e.state != nil {
			kept = append(kept, e.state)
		}
	}
	all := append(kept, build.states()...)
	needs, _ := s.registry.Needs()
	more, refused := build.fixedBytes(), max(0, s.indexer.Refused()-s.share(overdraftShare))
	excess := func() int64 {
		f := footprint(all)
		return s.excess(f.Total()+more, f.Lookups+refused)
	}
	for over := excess(); over > 0 && s.shrink(all, build, needs, over); over = excess() {
		for _, e := range s.tables {
			s.touch(e)
		}
	}
	s.coder.Sweep()
	f, spare := footprint(kept), int64(0)
	for _, table := range kept {
		spare += s.spareBytes(table, needs[table.Shape.OID])
	}
	s.used.Store(f.Total())
	s.firm.Store(f.Total() - spare + max(0, f.Lookups-s.share(lookupsShare)))
	s.free.Store(max(0, -s.excess(f.Total(), f.Lookups)))
	s.measured.total, s.measured.at = f.Total()+f.Lookups, time.Now()
	f = footprint(all)
	s.indexer.Fit(s.share(tablesShare+lookupsShare+overdraftShare) - f.Total() - f.Lookups - more)
}

// excess returns by how much some bytes of tables, and of their indexes and codes, are over the budget.
func (s *Store) excess(tables, lookups int64) int64 {
	return tables + max(0, lookups-s.share(lookupsShare)) - s.share(tablesShare)
}

// footprint adds up the memory of some tables. The tables of a key domain share its profile, which counts once.
func footprint(tables []*tablestate.Table) (sum tablestate.Footprint) {
	profiles := map[*heavykeys.Profile]bool{}
	for _, table := range tables {
		for _, key := range table.Keys {
			if !profiles[key.Profile] {
				profiles[key.Profile] = true
				sum.Profiles += key.Profile.Bytes()
			}
		}
		f := table.Footprint()
		sum.Rows, sum.Sketches, sum.Summaries = sum.Rows+f.Rows, sum.Sketches+f.Sketches, sum.Summaries+f.Summaries
		sum.Lookups += f.Lookups
	}
	return sum
}

// age lets go, once an hour, of what statements no longer use.
func (s *Store) age(now time.Time) {
	if now.Sub(s.agedAt) < time.Hour {
		return
	}
	s.agedAt = now
	s.registry.Age()
	if s.MemoryUsed() < s.share(tablesShare)/3 {
		return
	}
	s.coder.DropIdle()
	for _, e := range s.tables {
		if e.state != nil && e.state.Kept() != nil {
			e.state.Kept().DropIdleIndexes()
		}
	}
}

// rowCap returns the row cap for a table's next build: what memory last allowed, or more if more now fits. That
// takes a margin, or the next shrink could undo it.
func (r review) rowCap(e *entry) int {
	if e.state == nil || e.state.Cap >= r.options.KeepRows {
		return r.options.KeepRows
	}
	kept := e.state.Kept()
	if kept == nil || kept.Live() == 0 {
		return e.state.Cap
	}
	live := int64(kept.Live())
	perRow := (e.state.Footprint().Rows-r.spareBytes(e.state, r.needs[e.shape.OID]))/live +
		max(e.lookupsPerRow, kept.LookupBytes()/live) + 8*int64(len(r.missingColumns(e)))
	fits := func(limit int) bool {
		rows := e.state.Rows
		if rows > int64(limit) {
			rows = int64(min(limit, tablestate.MaxSample))
		}
		return r.hasRoom(rows * perRow * 5 / 4)
	}
	if fits(r.options.KeepRows) {
		return r.options.KeepRows
	}
	limit := e.state.Cap
	for 2*limit <= min(r.options.KeepRows, tablestate.MaxSample) && fits(2*limit) {
		limit *= 2
	}
	return limit
}

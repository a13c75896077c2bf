package synopsis

import (
	"math/bits"
	"time"

	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
)

// Options.Memory, less what the program itself takes, is shared out like this. The rest is for the stream's
// buffers and for garbage.
const (
	programBytes = 16 << 20
	tablesShare  = 0.60
	codesShare   = 0.12
	scratchShare = 0.12
	journalShare = 0.03
)

const (
	defaultWidth = 1 << 16
	// One sub-plan's vectors take about this many bytes for each counter of a row.
	scratchPerCounter = 640
	// chosenShare of the tables' budget may be filled by choice. The rest is for them to grow in.
	chosenShare = 0.85
	// A table that would keep fewer rows than this keeps none.
	minCap = 512
	// indexesShare of what the tables leave free may hold indexes.
	indexesShare = 0.6
)

func (s *Store) share(fraction float64) int64 {
	return int64(fraction * float64(max(s.options.Memory-programBytes, s.options.Memory/4)))
}

// ScratchBytes returns the memory that the estimates under way may use together.
func (s *Store) ScratchBytes() int64 { return s.share(scratchShare) }

// SpareBytes returns how much more they may use for now: a third of what the tables leave free.
func (s *Store) SpareBytes() int64 { return max(0, s.share(tablesShare)-s.used.Load()) / 3 }

func (s *Store) hasRoom(more int64) bool {
	return s.used.Load()+more <= s.share(tablesShare*chosenShare)
}

// width returns the widest that new sketches can be if all that are needed are to fit.
func (s *Store) width(needs map[uint32]demand.Need) int {
	budget := s.share(tablesShare * chosenShare)
	free := budget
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

// fit shrinks the tables, with those of a build if it is not nil, until they are within their budget.
func (s *Store) fit(build *Build) {
	s.changes = 0
	var kept []*tablestate.Table
	for _, e := range s.tables {
		if e.state != nil {
			kept = append(kept, e.state)
		}
	}
	all := append(kept, build.states()...)
	for footprint(all).Total() > s.share(tablesShare) && s.shrink(all) {
		for _, e := range s.tables {
			s.touch(e)
		}
		s.coder.Forget(nil)
	}
	s.used.Store(footprint(kept).Total())
	// Indexes and codes may use whatever the tables leave free. Both are made again when they are needed.
	free := s.share(tablesShare+codesShare) - footprint(all).Total()
	var stores []*keptrows.Store
	for _, table := range kept {
		if store := table.Kept(); store != nil {
			stores = append(stores, store)
		}
	}
	free -= s.indexer.Fit(stores, int64(indexesShare*float64(free)), time.Now())
	s.coder.Sweep()
	if s.coder.Bytes() > free {
		s.coder.Forget(nil)
	}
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
	}
	return sum
}

// shrink gives up one thing: text that no statement needs, a learned sketch, or else half of whatever takes the
// most. It reports whether there was anything left to give up.
func (s *Store) shrink(tables []*tablestate.Table) bool {
	if s.hashSpareText(tables) {
		return true
	}
	if s.registry.Evict() {
		needs, complete := s.registry.Needs()
		for _, table := range tables {
			prune(table, needs[table.Shape.OID], complete)
		}
		return true
	}
	switch sum := footprint(tables); {
	case sum.Summaries > max(sum.Rows, sum.Sketches):
		table := largest(tables, func(f tablestate.Footprint) int64 { return f.Summaries })
		s.log.Warn("memory is short: dropping column summaries; raise --memory", "table", table.Shape.String())
		table.DropSummaries()
	case sum.Sketches > sum.Rows && narrow(tables):
		s.log.Info("memory is short: halving the widest sketches")
	case sum.Sketches > sum.Rows:
		table := largest(tables, func(f tablestate.Footprint) int64 { return f.Sketches })
		if table.NoSketches {
			return false
		}
		s.log.Warn("memory is short: dropping sketches; raise --memory", "table", table.Shape.String())
		table.NoSketches = true
		prune(table, demand.Need{}, true)
	case sum.Rows > 0:
		table := largest(tables, func(f tablestate.Footprint) int64 { return f.Rows })
		limit := table.Kept().Live() / 2
		if limit < minCap {
			limit = 0
		}
		s.log.Info("memory is short: keeping fewer rows", "table", table.Shape.String(), "rows", limit)
		table.Limit(limit)
	default:
		return false
	}
	return true
}

func largest(tables []*tablestate.Table, size func(tablestate.Footprint) int64) (found *tablestate.Table) {
	most := int64(-1)
	for _, table := range tables {
		if n := size(table.Footprint()); n > most {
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

// rowCap returns the row cap for a table's next build: what memory last allowed, or more if more now fits.
func (s *Store) rowCap(e *entry) int {
	if e.state == nil || e.state.Cap >= s.options.KeepRows {
		return s.options.KeepRows
	}
	kept := e.state.Kept()
	if kept == nil || kept.Live() == 0 {
		return e.state.Cap
	}
	// Only all the way back, and with a margin: anything less could be undone by the next shrink.
	wanted := min(e.state.Rows, int64(s.options.KeepRows))
	if s.hasRoom(2 * wanted * e.state.Footprint().Rows / int64(kept.Live())) {
		return s.options.KeepRows
	}
	return e.state.Cap
}

package synopsis

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
	"github.com/pgsketch/pgsketch/simd"
)

const (
	// rowsPerCheck is how often a scan looks at the memory budget. A table counts as rowsPerTable more.
	rowsPerCheck  = 1 << 15
	rowsPerTable  = 1 << 9
	rowsPerReport = 1 << 10
	// censusShare of the memory goes to each key of the table being counted.
	censusShare = 0.01
	// A table is counted on at least censusRows of its rows, and one in maxStride.
	censusRows = 1 << 18
	maxStride  = 8
	// censusError is ten standard errors of the number of rows that such a count finds.
	censusError = 0.02
)

// Scanner reads the rows of a table in the build's snapshot, as often as it is asked to. Each row has all the
// table's columns, of which only those selected need be known, and may be reused.
type Scanner func(ctx context.Context, table *catalog.Table, selection catalog.Selection, each func(catalog.Row) error) error

// Scan reads the build's tables.
//
// Sketches and samples need the heavy keys of a whole domain before their first row. So a first pass counts the
// keys of every table, and keeps the rows of those that fit. Of the others it reads just the keys of some rows,
// and a second pass reads them whole.
func (b *Build) Scan(ctx context.Context, scan Scanner) error {
	for _, j := range b.jobs {
		j.design.Width, j.design.Urgent = b.width, b.urgent
		if j.method == derive {
			b.countKeptKeys(j)
		} else if len(j.keys) > 0 {
			if err := b.countKeys(ctx, j, scan); err != nil {
				return err
			}
		}
	}
	b.profile()
	for _, j := range b.jobs {
		if err := b.complete(ctx, j, scan); err != nil {
			return err
		}
		j.progress.done.Store(true)
		b.note(rowsPerTable + int(j.design.Rows))
	}
	b.fit()
	return nil
}

func (b *Build) complete(ctx context.Context, j *job, scan Scanner) error {
	switch j.method {
	case promote:
		return nil
	case derive:
		if table := b.snapshot(j); table != nil {
			j.derived = table.Derive(j.design)
		}
		return ctx.Err()
	case renew:
		j.dropUnlessWhole()
		j.chooseSpecs()
		if j.state != nil {
			j.state.Attach(j.design)
			j.state.Built()
			return nil
		}
	}
	if j.state == nil {
		j.state = b.newState(j, j.design)
	}
	j.progress.begin("reading rows", j.design.Rows)
	_, err := b.scan(ctx, j, scan, catalog.Selection{Columns: j.state.ScanColumns()}, j.state.Load)
	if err == nil {
		j.state.Built()
	}
	return err
}

// snapshot returns a job's table as it is now, or nil if it is no longer whole or the same.
func (b *Build) snapshot(j *job) *tablestate.Table {
	b.store.lock()
	defer b.store.unlock()
	if j.entry.epoch != j.epoch || !j.entry.isWhole() {
		return nil
	}
	return j.entry.state.Snapshot()
}

// note looks at the budget every so many rows.
func (b *Build) note(rows int) {
	b.unchecked += rows
	if b.unchecked >= rowsPerCheck {
		b.unchecked = 0
		b.fit()
	}
}

func (b *Build) scan(ctx context.Context, j *job, scan Scanner, selection catalog.Selection, each func(catalog.Row) error) (count int, err error) {
	err = scan(ctx, j.shape, selection, func(row catalog.Row) error {
		count++
		if count%rowsPerReport == 0 {
			b.advance(j, count*max(1, selection.OneIn))
			b.note(rowsPerReport)
		}
		return each(row)
	})
	if err != nil {
		b.failed = j
		return count, fmt.Errorf("scan %s: %w", j.shape, err)
	}
	return count, nil
}

func (b *Build) newState(j *job, design tablestate.Design) *tablestate.Table {
	if s := b.store; design.Rows >= rowsPerCheck {
		widest := int64(design.Rows) * int64(8+8*len(j.shape.Columns))
		design.FitsInMemory = s.MemoryUsed()+footprint(b.states()).Total()+widest <= s.share(tablesShare*chosenShare)
	}
	return tablestate.New(j.shape, design)
}

// stride returns how many of a table's rows stand behind each that is counted.
func (j *job) stride() int {
	stride := 1
	for stride < maxStride && j.design.Rows > float64(2*stride*censusRows) {
		stride *= 2
	}
	return stride
}

func (b *Build) newCensus(j *job, key demand.NeededKey) *heavykeys.Census {
	return heavykeys.NewCensus(int(b.store.share(censusShare)), key.Domain.Seed, j.stride())
}

func (j *job) addKey(key demand.NeededKey, census *heavykeys.Census) {
	j.design.Keys = append(j.design.Keys, tablestate.CountedKey{Columns: key.Columns, Profile: key.Domain.Profile, KeyCounts: census.KeyCounts()})
}

// countKeptKeys is countKeys for a table that is whole already.
func (b *Build) countKeptKeys(j *job) {
	table, skipped := b.snapshot(j), uint64(j.stride()-1)
	for _, key := range j.keys {
		census := b.newCensus(j, key)
		if table != nil && !slices.ContainsFunc(key.Columns, table.Dropped) {
			position := 0
			table.Whole.EachKey(key.Columns, 0, table.Whole.Len(), func(keys []uint64, null []bool) {
				for i, value := range keys {
					if simd.Mix(uint64(position))&skipped == 0 && !null[i] && table.Whole.IsLive(position) {
						census.Add(value)
					}
					position++
				}
			})
		}
		j.addKey(key, census)
	}
}

// countKeys counts a table's keys. If it turns out to fit, it leaves the table's rows in j.state.
func (b *Build) countKeys(ctx context.Context, j *job, scan Scanner) error {
	stride, pass := j.stride(), "counting keys"
	selection := catalog.Selection{OneIn: stride}
	censuses := make([]*heavykeys.Census, len(j.keys))
	for i, key := range j.keys {
		censuses[i] = b.newCensus(j, key)
		selection.Columns = append(selection.Columns, key.Columns...)
	}
	if j.design.Cap > 0 && j.design.Rows <= float64(j.design.Cap) {
		j.state = b.newState(j, tablestate.Design{Cap: j.design.Cap, Rows: j.design.Rows, NoSummaries: true, Pinned: j.design.Pinned, Seed: j.design.Seed})
		selection, pass = catalog.Selection{Columns: j.state.ScanColumns(), OneIn: 1}, "reading rows"
	}
	j.progress.begin(pass, j.design.Rows)
	var seen uint64
	skipped := uint64(stride/selection.OneIn - 1) // as a mask: what the scanner does not leave out, we do
	count, err := b.scan(ctx, j, scan, selection, func(row catalog.Row) error {
		seen++
		if simd.Mix(seen)&skipped == 0 {
			for i, key := range j.keys {
				if value, ok := keptrows.RowKey(j.shape, row, key.Columns); ok {
					censuses[i].Add(value)
				}
			}
		}
		j.dropUnlessWhole()
		if j.state != nil {
			return j.state.Load(row)
		}
		return nil
	})
	// Noise must not put a table that is known to be over its cap under it: it would be rebuilt for ever.
	if found := float64(count * selection.OneIn); selection.OneIn == 1 || math.Abs(found/j.design.Rows-1) > censusError {
		j.design.Rows = found
	}
	for i, key := range j.keys {
		j.addKey(key, censuses[i])
	}
	j.progress.pass.Store(nil)
	j.progress.done.Store(j.state != nil)
	b.note(rowsPerTable + count%rowsPerReport)
	return err
}

// dropUnlessWhole gives up on keeping the rows of the first pass once they no longer fit.
func (j *job) dropUnlessWhole() {
	if j.state != nil && j.state.Whole == nil {
		j.design.Cap, j.state = j.state.Cap, nil
	}
}

// countedKeys returns the part of the design that belongs to j.keys.
func (j *job) countedKeys() []tablestate.CountedKey {
	return j.design.Keys[len(j.design.Keys)-len(j.keys):]
}

// profile finds the heavy keys of the domains that need it.
func (b *Build) profile() {
	counts := map[*demand.Domain][]heavykeys.KeyCounts{}
	tableRows := map[*demand.Domain]int64{}
	for _, j := range b.jobs {
		for i, key := range j.keys {
			counts[key.Domain] = append(counts[key.Domain], j.countedKeys()[i].KeyCounts)
			if !slices.ContainsFunc(j.keys[:i], func(earlier demand.NeededKey) bool { return earlier.Domain == key.Domain }) {
				tableRows[key.Domain] += int64(j.design.Rows)
			}
		}
	}
	for domain := range b.counted {
		b.profiles[domain] = heavykeys.NewProfile(domain.Seed, counts[domain], tableRows[domain])
	}
	for _, j := range b.jobs {
		for i, key := range j.keys {
			if b.counted[key.Domain] {
				j.countedKeys()[i].Profile = b.profiles[key.Domain]
			}
		}
	}
}

// fit keeps the build and the store within their common budget. A twin is left as it is.
func (b *Build) fit() {
	s := b.store
	if b.width == 0 {
		return
	}
	used := s.used.Load()
	if s.indexer.Refused() == 0 && s.excess(used+footprint(b.states()).Total()+b.fixedBytes(), s.MemoryUsed()-used) <= 0 {
		return
	}
	s.lock()
	defer s.unlock()
	s.fit(b)
}

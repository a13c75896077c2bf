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
	// rowsPerCheck is how often a scan looks at the memory budget.
	rowsPerCheck = 1 << 15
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
		if len(j.keys) > 0 {
			if err := b.countKeys(ctx, j, scan); err != nil {
				return err
			}
		}
	}
	b.profile()
	for _, j := range b.jobs {
		j.dropUnlessWhole()
		if j.state != nil && j.base == nil {
			j.state.Attach(j.design)
		} else if err := b.load(ctx, j, scan); err != nil {
			return err
		}
		j.state.Built()
		b.fit()
	}
	return nil
}

func (b *Build) scan(ctx context.Context, j *job, scan Scanner, selection catalog.Selection, each func(catalog.Row) error) (count int, err error) {
	err = scan(ctx, j.shape, selection, func(row catalog.Row) error {
		count++
		if count%rowsPerCheck == 0 {
			b.fit()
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
	widest := int64(design.Rows) * int64(8+8*len(j.shape.Columns))
	design.FitsInMemory = b.store.hasRoom(footprint(b.states()).Total() + widest)
	return tablestate.New(j.shape, design)
}

func (b *Build) load(ctx context.Context, j *job, scan Scanner) error {
	if j.state == nil {
		j.state = b.newState(j, j.design)
	}
	_, err := b.scan(ctx, j, scan, catalog.Selection{Columns: tablestate.Columns(j.shape)}, j.state.Load)
	return err
}

// countKeys counts a table's keys. If it turns out to fit, it leaves the table's rows in j.state.
func (b *Build) countKeys(ctx context.Context, j *job, scan Scanner) error {
	stride := 1
	for stride < maxStride && j.design.Rows > float64(2*stride*censusRows) {
		stride *= 2
	}
	selection := catalog.Selection{OneIn: stride}
	censuses := make([]*heavykeys.Census, len(j.keys))
	for i, key := range j.keys {
		censuses[i] = heavykeys.NewCensus(int(b.store.share(censusShare)), key.Domain.Seed, stride)
		selection.Columns = append(selection.Columns, key.Columns...)
	}
	if j.design.Cap > 0 && j.design.Rows <= float64(j.design.Cap) {
		j.state = b.newState(j, tablestate.Design{Cap: j.design.Cap, Rows: j.design.Rows, NoSummaries: true, Pinned: j.design.Pinned, Seed: j.design.Seed})
		selection = catalog.Selection{Columns: tablestate.Columns(j.shape), OneIn: 1}
	}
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
		j.design.Keys = append(j.design.Keys, tablestate.CountedKey{Columns: key.Columns, Profile: key.Domain.Profile, KeyCounts: censuses[i].KeyCounts()})
	}
	return err
}

// dropUnlessWhole gives up on keeping the rows of the first pass once they no longer fit.
func (j *job) dropUnlessWhole() {
	if j.base == nil && j.state != nil && j.state.Whole == nil {
		j.design.Cap, j.state = j.state.Cap, nil
	}
}

// profile finds the heavy keys of the domains that need it.
func (b *Build) profile() {
	counts := map[*demand.Domain][]heavykeys.KeyCounts{}
	tableRows := map[*demand.Domain]int64{}
	for _, j := range b.jobs {
		for i, key := range j.keys {
			counts[key.Domain] = append(counts[key.Domain], j.design.Keys[i].KeyCounts)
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
				j.design.Keys[i].Profile = b.profiles[key.Domain]
			}
		}
	}
}

// fit keeps the build and the store within their common budget. A twin is left as it is.
func (b *Build) fit() {
	s := b.store
	if b.width == 0 || s.MemoryUsed()+footprint(b.states()).Total() <= s.share(tablesShare) {
		return
	}
	s.lock()
	defer s.unlock()
	s.fit(b)
}

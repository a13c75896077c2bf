// Package sample keeps a bounded, coordinated sample of a table that is too large to keep whole.
//
// Each row has a draw, uniform in [0, 1), and is kept when that is below its odds: the highest that any
// KeySample gives it, and never less than a uniform floor. Given the hashes of the keys, rows are therefore kept
// independently and a weight of one over the odds is unbiased for any filter and any join. A join on a key
// for which several tables have a key sample does better by counting only the keys that all of them chose.
//
// In a table with a key the draw is a hash of it, so the sample is a function of the table's content and
// of one number, the budget, which only ever falls. Without a key, equal rows would all be in or all out.
// There each insert draws afresh, and a row once kept counts its further copies exactly.
package sample

import (
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/state/filter"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
)

const (
	shrinkStep = 0.9
	// overlap is how far the key samples' budgets together may start above the limit, since they share rows.
	overlap = 1.4
	// uniformShare is the budget of the uniform floor, as a share of one key sample's.
	uniformShare = 0.3
)

// Sample is a sample of one table. Reads may run concurrently; writes may not. Reads of a Snapshot may run
// beside writes.
type Sample struct {
	Rows *keptrows.Store
	Keys []*KeySample
	// Weights has the number of rows that each position stands for.
	Weights []float64
	// Jitter has the variance of each weight, over its square.
	Jitter []float64

	table     *catalog.Table
	seed      uint64
	limit     int
	budget    float64 // rows for each key sample
	tableRows float64 // when the sample began
	floor     float64

	// For a table with no key:
	copies []int64
	draws  []float64
	drawn  uint64

	// What the last snapshot saw: its moment, its positions, and the sums over its rows.
	seenAt keptrows.Mark
	seen   int
	total  Sum
}

// Sum is the rows of a table that some sampled ones stand for.
type Sum struct{ Rows, Variance float64 }

// At returns the Sum of the row at a position.
func (s *Sample) At(position int) Sum {
	weight := s.Weights[position]
	return Sum{weight, weight * weight * s.Jitter[position]}
}

// Add adds another Sum, or with a sign of -1 subtracts it.
func (s *Sum) Add(other Sum, sign float64) {
	s.Rows, s.Variance = s.Rows+sign*other.Rows, s.Variance+sign*other.Variance
}

// Total returns the Sum of all the rows of a Snapshot.
func (s *Sample) Total() Sum { return s.total }

// Snapshot returns the sample as it is now, for reading only. It counts as a write.
func (s *Sample) Snapshot() *Sample {
	changes, ok := s.Rows.Since(s.seenAt)
	if !ok {
		s.total = Sum{}
	}
	for position := changes.From; position < s.Rows.Len(); position++ {
		if s.Rows.IsLive(position) {
			s.total.Add(s.At(position), 1)
		}
	}
	for _, position := range changes.Deleted {
		if int(position) < changes.From {
			s.total.Add(s.At(int(position)), -1)
		}
	}
	s.seenAt, s.seen = s.Rows.Mark(), s.Rows.Len()
	frozen := *s
	frozen.Rows = s.Rows.Snapshot()
	return &frozen
}

// New returns a sample of at most limit rows for a table of about tableRows. It takes over store, which
// holds all the rows so far.
func New(table *catalog.Table, store *keptrows.Store, keySamples []*KeySample, limit int, tableRows float64, seed uint64) *Sample {
	s := &Sample{Rows: store, Keys: keySamples, table: table, seed: seed, limit: limit, tableRows: max(1, tableRows)}
	if s.keyless() {
		s.mergeCopies()
	}
	s.setBudget(overlap * float64(limit) / max(1, float64(len(keySamples))+uniformShare))
	s.Limit(limit)
	return s
}

// Twin returns an empty sample with the same rule and no limit.
func (s *Sample) Twin(store *keptrows.Store) *Sample {
	twin := &Sample{Rows: store, table: s.table, seed: s.seed, limit: math.MaxInt, budget: s.budget, tableRows: s.tableRows, floor: s.floor}
	for _, keySample := range s.Keys {
		copied := *keySample
		twin.Keys = append(twin.Keys, &copied)
	}
	return twin
}

// Repeatable reports whether a fresh scan under the same rule gives the same sample.
func (s *Sample) Repeatable() bool { return !s.keyless() }

// Equal reports whether a Twin that has seen the same table holds the same rows of a part. It shrinks the twin as far
// as s has shrunk.
func (s *Sample) Equal(twin *Sample, part keptrows.Part) bool {
	twin.setBudget(s.budget)
	return s.Rows.SameRows(twin.Rows, part)
}

// OnKey returns the key sample on some columns, or nil.
func (s *Sample) OnKey(columns []int) *KeySample {
	for _, keySample := range s.Keys {
		if slices.Equal(keySample.Columns, columns) {
			return keySample
		}
	}
	return nil
}

// Floor returns the lowest odds that a row has.
func (s *Sample) Floor() float64 { return s.floor }

// FloorOf returns the lowest odds that a row has if some columns hold a key. At 1, all such rows are kept.
func (s *Sample) FloorOf(columns []int, key uint64) float64 {
	if keySample := s.OnKey(columns); keySample != nil {
		return max(s.floor, keySample.rowOdds(key))
	}
	return s.floor
}

// FloorUnder returns the lowest odds of a row that passes a predicate.
func (s *Sample) FloorUnder(p *filter.Predicate) float64 {
	const maxKeys = 256
	if p == nil {
		return s.floor
	}
	if p.Op == filter.And {
		floor := s.floor
		for _, arg := range p.Args {
			floor = max(floor, s.FloorUnder(arg))
		}
		return floor
	}
	keys, ok := s.Rows.Keys(p, maxKeys)
	if !ok {
		return s.floor
	}
	floor := 1.0
	for _, key := range keys {
		floor = min(floor, s.FloorOf([]int{p.Column}, key))
	}
	return floor
}

func (s *Sample) keyless() bool { return len(s.table.Key) == 0 }

func (s *Sample) freshDraw() float64 {
	s.drawn++
	return keymap.Uniform(s.drawn, s.seed)
}

func (s *Sample) odds(key func(columns []int) (uint64, bool)) float64 {
	odds := s.floor
	for _, keySample := range s.Keys {
		if k, ok := key(keySample.Columns); ok {
			odds = max(odds, keySample.rowOdds(k))
		}
	}
	return odds
}

func (s *Sample) oddsAt(position int) float64 {
	return s.odds(func(columns []int) (uint64, bool) { return s.Rows.Key(position, columns) })
}

// Insert offers a row to the sample. old is as for keptrows.Store.Append.
func (s *Sample) Insert(id uint64, row catalog.Row, old int) {
	draw := keymap.Uniform(id, s.seed)
	if s.keyless() {
		if position := s.Rows.Find(id); position >= 0 {
			s.addCopies(position, 1)
			return
		}
		draw = s.freshDraw()
	}
	odds := s.odds(func(columns []int) (uint64, bool) { return keptrows.RowKey(s.table, row, columns) })
	if draw >= odds {
		return
	}
	s.Rows.Append(id, row, old)
	s.weigh(odds, 1)
	if s.keyless() {
		s.copies, s.draws = append(s.copies, 1), append(s.draws, draw)
	}
	s.Limit(s.limit)
}

// weigh appends a row's weight. Its first copy stands for those that were passed over before it.
func (s *Sample) weigh(odds float64, copies int64) {
	weight := 1/odds + float64(copies-1)
	s.Weights, s.Jitter = append(s.Weights, weight), append(s.Jitter, (1-odds)/(odds*weight*odds*weight))
}

func (s *Sample) addCopies(position int, delta int64) {
	if position < s.seen {
		position = s.move(position)
	}
	before := s.Weights[position]
	after := before + float64(delta)
	s.copies[position] += delta
	s.Weights[position], s.Jitter[position] = after, s.Jitter[position]*(before/after)*(before/after)
}

// move deletes a row and appends it again, since the weight that a snapshot has seen must stay as it is.
func (s *Sample) move(from int) (to int) {
	id := s.Rows.ID(from)
	s.Rows.Delete(id)
	s.Rows.Append(id, slices.Repeat(catalog.Row{{Presence: catalog.Unknown}}, len(s.table.Columns)), from)
	s.Weights, s.Jitter = append(s.Weights, s.Weights[from]), append(s.Jitter, s.Jitter[from])
	s.copies, s.draws = append(s.copies, s.copies[from]), append(s.draws, s.draws[from])
	return s.Rows.Len() - 1
}

// Delete takes a row out, and returns the position at which it can still be read, or -1.
func (s *Sample) Delete(id uint64) int {
	if s.keyless() {
		if position := s.Rows.Find(id); position >= 0 && s.copies[position] > 1 {
			s.addCopies(position, -1)
			return position
		}
	}
	return s.Rows.Delete(id)
}

// Limit shrinks the sample until it has at most a number of rows, and keeps it there.
func (s *Sample) Limit(limit int) {
	s.limit = limit
	for step := shrinkStep; s.Rows.Live() > limit; step *= step {
		s.setBudget(s.budget * step * float64(limit) / float64(s.Rows.Live()))
	}
}

// Tidy closes the gaps that deletes have left, if they are many.
func (s *Sample) Tidy() {
	if s.Rows.Wasteful() {
		s.resample()
	}
}

// Truncate replaces the rows with an empty store.
func (s *Sample) Truncate(empty *keptrows.Store) {
	s.Rows, s.Weights, s.Jitter, s.copies, s.draws, s.seen = empty, nil, nil, nil, nil, 0
}

func (s *Sample) setBudget(budget float64) {
	s.budget = budget
	s.floor = min(1, budget/s.tableRows)
	if len(s.Keys) > 0 {
		s.floor *= uniformShare
	}
	s.Keys = slices.Clone(s.Keys) // snapshots keep the old rates
	for i, keySample := range s.Keys {
		s.Keys[i] = new(*keySample)
		s.Keys[i].fit(budget)
	}
	s.resample()
}

// resample drops the rows that the rule no longer keeps, and weighs the others anew.
func (s *Sample) resample() {
	positions := s.Rows.Positions()
	kept := positions[:0]
	copies, draws := s.copies, s.draws
	if s.seen > 0 {
		s.Weights, s.Jitter, s.seen = make([]float64, 0, cap(s.Weights)), make([]float64, 0, cap(s.Jitter)), 0
	}
	s.Weights, s.Jitter, s.copies, s.draws = s.Weights[:0], s.Jitter[:0], copies[:0], draws[:0]
	for _, position := range positions {
		odds := s.oddsAt(int(position))
		count, draw := int64(1), keymap.Uniform(s.Rows.ID(int(position)), s.seed)
		if s.keyless() {
			// When the first copy falls out, each later one gets the draw that it never needed.
			for count, draw = copies[position], draws[position]; count > 1 && draw >= odds; count-- {
				draw = s.freshDraw()
			}
		}
		if draw >= odds {
			continue
		}
		kept = append(kept, position)
		s.weigh(odds, count)
		if s.keyless() {
			s.copies, s.draws = append(s.copies, count), append(s.draws, draw)
		}
	}
	s.Rows.Compact(kept)
	// A sample that was shrunk for want of memory must give it back, or it would be shrunk again.
	if cap(s.Weights) > 2*len(kept) {
		s.Weights, s.Jitter, s.copies, s.draws = slices.Clone(s.Weights), slices.Clone(s.Jitter), slices.Clone(s.copies), slices.Clone(s.draws)
	}
}

// mergeCopies turns the equal rows of a whole table into one row with a count.
func (s *Sample) mergeCopies() {
	var ids keymap.Map
	var firsts []uint32
	for _, position := range s.Rows.Positions() {
		code, added := ids.Add(s.Rows.ID(int(position)))
		if added {
			firsts, s.copies, s.draws = append(firsts, position), append(s.copies, 0), append(s.draws, s.freshDraw())
		}
		s.copies[code]++
	}
	s.Rows.Compact(firsts)
}

// Bytes returns the memory held.
func (s *Sample) Bytes() int64 {
	total := s.Rows.Bytes() + int64(8*(cap(s.Weights)+cap(s.Jitter)+cap(s.copies)+cap(s.draws)))
	for _, keySample := range s.Keys {
		total += int64(4 * len(keySample.degrees))
	}
	return total
}

package keptrows

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// idleTime is how long an index must have gone unused to make room for another.
const idleTime = 30 * time.Second

// indexSet holds the indexes of one numbering. Its list is replaced, and never changed.
type indexSet struct{ slots atomic.Pointer[[]*indexSlot] }

type indexSlot struct {
	columns  []int
	index    atomic.Pointer[Index] // nil until built
	building sync.Mutex
	used     atomic.Bool // since idle indexes were last dropped
}

func (s *indexSet) list() []*indexSlot {
	if slots := s.slots.Load(); slots != nil {
		return *slots
	}
	return nil
}

func (s *indexSet) find(columns []int) *indexSlot {
	for _, slot := range s.list() {
		if slices.Equal(slot.columns, columns) {
			return slot
		}
	}
	return nil
}

func (s *indexSet) slot(columns []int) *indexSlot {
	for {
		before := s.slots.Load()
		if slot := s.find(columns); slot != nil {
			return slot
		}
		s.slots.CompareAndSwap(before, new(append(slices.Clip(s.list()), &indexSlot{columns: slices.Clone(columns)})))
	}
}

// IndexBytes returns the memory that the indexes of a store and its snapshots hold.
func (s *Store) IndexBytes() (total int64) {
	for _, slot := range s.numbering.indexes.list() {
		if index := slot.index.Load(); index != nil {
			total += indexBytes(index.built)
		}
	}
	return total
}

// Indexer builds indexes when readers first need them, within a budget. It is safe for concurrent use, except
// that Fit is for one goroutine at a time. Fit never waits for a build.
type Indexer struct {
	room atomic.Int64
	// refused means that an index did not fit.
	refused   atomic.Bool
	trimmedAt time.Time
}

// Index returns an index that covers a snapshot, or nil if memory is short.
func (x *Indexer) Index(ref Ref) *Index {
	slot := ref.Store.numbering.indexes.slot(ref.Columns)
	if !slot.used.Load() {
		slot.used.Store(true)
	}
	index := slot.index.Load()
	if index == nil || !index.extend(ref.Store) {
		slot.building.Lock()
		defer slot.building.Unlock()
		if index := slot.index.Load(); index != nil && index.extend(ref.Store) {
			return index
		}
		return x.build(slot, ref.Store)
	}
	// The next one is built in the background while this one still has room, so that no request waits for it.
	if 2*(ref.Store.Len()-index.built) > len(index.next) && slot.building.TryLock() {
		go func() {
			defer slot.building.Unlock()
			if slot.index.Load() == index {
				x.build(slot, ref.Store)
			}
		}()
	}
	return index
}

// build replaces the index of a slot, whose lock the caller holds.
func (x *Indexer) build(slot *indexSlot, store *Store) *Index {
	cost := indexBytes(store.Len())
	if old := slot.index.Load(); old != nil {
		cost -= indexBytes(old.built)
	}
	if x.room.Add(-cost) < 0 {
		x.room.Add(cost)
		x.refused.Store(true)
		return nil
	}
	index := NewIndex(Ref{store, slot.columns})
	slot.index.Store(index)
	return index
}

// Refused reports whether an index has been turned down since the last Fit.
func (x *Indexer) Refused() bool { return x.refused.Load() }

// Fit keeps the indexes of all stores within a number of bytes, and returns how many they hold. Idle ones make
// room for those that were turned down.
func (x *Indexer) Fit(stores []*Store, budget int64, now time.Time) (held int64) {
	trim := x.refused.Swap(false) && now.Sub(x.trimmedAt) >= idleTime
	if trim {
		x.trimmedAt = now
	}
	for _, store := range stores {
		for _, slot := range store.numbering.indexes.list() {
			index := slot.index.Load()
			if index == nil {
				continue
			}
			idle := trim && !slot.used.Swap(false)
			if size := indexBytes(index.built); idle || held+size > budget {
				slot.index.Store(nil)
			} else {
				held += size
			}
		}
	}
	x.room.Store(budget - held)
	return held
}
